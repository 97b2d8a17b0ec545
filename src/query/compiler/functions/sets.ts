import { knownNumber, type SetTranslation, setOf, type Translations } from '../expressions/translation.ts';
import { sql } from '../sql.ts';
import { mapList } from '../values/composites.ts';
import { timeSeriesFunctions } from './datetime-series.ts';
import { hstoreSets } from './hstore.ts';
import { castTo } from './integer.ts';
import { jsonRecords } from './json-records.ts';
import { jsonSets } from './json-sets.ts';
import { jsonpathSets } from './jsonpath.ts';
import { patternSets } from './patterns.ts';

const series: SetTranslation = ([start, stop, step], call) => {
  if (step && !knownNumber(step)) return undefined;
  const numbers = setOf(call, sql`generate_series(${start}, ${stop}, ${step ?? 1})`);
  return setOf(
    call,
    mapList(call.context, numbers, (number) => castTo(call.type, number)),
  );
};

export const setFunctions: Translations<SetTranslation> = {
  ...timeSeriesFunctions,
  'unnest(anyarray)': ([list]) => list,
  'generate_series(int4,int4)': series,
  'generate_series(int8,int8)': series,
  'generate_series(int4,int4,int4)': series,
  'generate_series(int8,int8,int8)': series,
  ...patternSets,
  ...hstoreSets,
  ...jsonSets,
  ...jsonRecords,
  ...jsonpathSets,
};

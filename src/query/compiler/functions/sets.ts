import { type Arguments, type Call, knownNumber, type Translations } from '../expressions/translation.ts';
import { type Sql, sql } from '../sql.ts';
import { bridgeText } from '../values/bridge.ts';
import { listOf, mapList } from '../values/composites.ts';
import { plainForm } from '../values/form.ts';
import { hasControlEscape, hideFractions, restoreJsonb } from '../values/json-text.ts';
import { using } from '../values/sharing.ts';
import { type PostgresSql, type Value, withSql } from '../values/value.ts';
import { timeSeriesFunctions } from './datetime-series.ts';
import { castTo } from './integer.ts';

/** A set-returning function, as the list of its rows. */
export type SetTranslation = (args: Arguments, call: Call) => Value | undefined;

function setOf({ type }: Call, list: Sql): Value {
  return listOf(type, { type, form: plainForm(type) }, list);
}

const series: SetTranslation = ([start, stop, step], call) => {
  if (step && !knownNumber(step)) return undefined;
  const numbers = setOf(call, sql`generate_series(${start}, ${stop}, ${step ?? 1})`);
  return setOf(
    call,
    mapList(call.context, numbers, (number) => castTo(call.type, number)),
  );
};

/**
 * `read` turns the jsonb text of an element into the result. Postgres gets what is not an array, to raise its error.
 */
const elements =
  (name: string, read: (json: Sql) => Sql): SetTranslation =>
  ([json], call) => {
    const { context, type } = call;
    const pieces = setOf(call, sql`CAST(json_extract(${hideFractions(json)}, '$[*]') AS VARCHAR[])`);
    const remote: PostgresSql = (pass) => `to_json(ARRAY(SELECT ${name}(${pass(json)})::text))`;
    const byPostgres = sql`from_json(${bridgeText(context, { name, type, rare: true, remote })}, '["VARCHAR"]')`;
    return setOf(
      call,
      sql`CASE WHEN NOT starts_with(${json}, '[') OR ${hasControlEscape(json)} THEN ${byPostgres}
      ELSE ${mapList(context, pieces, (piece) => using(context, withSql(piece, restoreJsonb(piece)), (text) => read(text.sql)))} END`,
    );
  };

export const setFunctions: Translations<SetTranslation> = {
  ...timeSeriesFunctions,
  'unnest(anyarray)': ([list]) => list,
  'generate_series(int4,int4)': series,
  'generate_series(int8,int8)': series,
  'generate_series(int4,int4,int4)': series,
  'generate_series(int8,int8,int8)': series,
  'jsonb_array_elements(jsonb)': elements('jsonb_array_elements', (json) => json),
  'jsonb_array_elements_text(jsonb)': elements(
    'jsonb_array_elements_text',
    (json) =>
      sql`CASE WHEN starts_with(${json}, '"') THEN json_extract_string(${json}, '$') ELSE nullif(${json}, 'null') END`,
  ),
};

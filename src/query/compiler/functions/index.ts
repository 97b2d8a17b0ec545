import type { Translations } from '../expressions/translation.ts';
import { arrayFunctions } from './arrays.ts';
import { byteFunctions } from './bytes.ts';
import { comparisons } from './comparison.ts';
import { datetimeFunctions } from './datetime.ts';
import { fieldFunctions } from './datetime-fields.ts';
import { formatFunctions } from './datetime-format.ts';
import { makeFunctions } from './datetime-make.ts';
import { parseFunctions } from './datetime-parse.ts';
import { floatFunctions } from './float.ts';
import { histogramFunctions } from './histogram.ts';
import { hstoreFunctions } from './hstore.ts';
import { integerFunctions } from './integer.ts';
import { intervalFunctions } from './interval.ts';
import { jsonAccess } from './json-access.ts';
import { jsonBuilders } from './json-build.ts';
import { jsonSearches } from './json-search.ts';
import { verbatimJsonFunctions } from './json-verbatim.ts';
import { jsonpathFunctions } from './jsonpath.ts';
import { moneyFunctions } from './money.ts';
import { networkFunctions } from './networks.ts';
import { numericFunctions } from './numeric.ts';
import { numberFormatFunctions } from './numeric-format.ts';
import { powerFunctions } from './numeric-powers.ts';
import { patternFunctions } from './patterns.ts';
import { rangeFunctions } from './ranges.ts';
import { textFunctions } from './text.ts';
import { textFormatFunctions } from './text-format.ts';
import { textSearchFunctions } from './text-search.ts';
import { vectorFunctions } from './vector.ts';

/** The functions and operators that DuckDB runs, by signature. All others cross the bridge to Postgres. */
export const scalarFunctions: Translations = {
  ...comparisons,
  ...integerFunctions,
  ...floatFunctions,
  ...numericFunctions,
  ...powerFunctions,
  ...numberFormatFunctions,
  ...moneyFunctions,
  ...histogramFunctions,
  ...textFunctions,
  ...textFormatFunctions,
  ...textSearchFunctions,
  ...byteFunctions,
  ...hstoreFunctions,
  ...patternFunctions,
  ...datetimeFunctions,
  ...fieldFunctions,
  ...formatFunctions,
  ...parseFunctions,
  ...makeFunctions,
  ...intervalFunctions,
  ...jsonAccess,
  ...jsonSearches,
  ...jsonpathFunctions,
  ...verbatimJsonFunctions,
  ...jsonBuilders,
  ...arrayFunctions,
  ...networkFunctions,
  ...rangeFunctions,
  ...vectorFunctions,
};

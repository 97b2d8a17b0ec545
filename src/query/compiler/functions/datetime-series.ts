import type { SetTranslation, Translations } from '../expressions/translation.ts';
import { sql } from '../sql.ts';
import { listOf, mapList } from '../values/composites.ts';
import { native } from '../values/form.ts';
import { fromLocal, sessionZone, toLocal } from '../values/zones.ts';

/** DuckDB needs a step whose fields all have the same sign. Postgres raises an error for a step of zero. */
function isOneWay(step: string): boolean {
  return /^(-[^+]*|[^-]*)$/.test(step) && /[1-9]/.test(step);
}

/**
 * Both DuckDB and Postgres add the step to the previous value, so a monthly series from January 31 stays on the 28th or
 * 29th after February. A step of days or months in a zone with daylight saving time is left to Postgres.
 */
const series: SetTranslation = ([start, stop, step], { context, type }) => {
  if (!step.constant || !isOneWay(step.constant) || !context.assumes('time')) return undefined;
  if (type.name === 'timestamp') return listOf(type, start, sql`generate_series(${start}, ${stop}, ${step})`);

  const zone = /year|mon|day/.test(step.constant) ? sessionZone(context) : { offset: 0 };
  if (!zone || 'place' in zone) return undefined;
  const first = toLocal(context, zone, start);
  const locals = listOf(type, first, sql`generate_series(${first}, ${toLocal(context, zone, stop)}, ${step})`);
  return listOf(
    type,
    { type, form: native },
    mapList(context, locals, (local) => fromLocal(context, zone, local).sql),
  );
};

export const timeSeriesFunctions: Translations<SetTranslation> = {
  'generate_series(timestamp,timestamp,interval)': series,
  'generate_series(timestamptz,timestamptz,interval)': series,
};

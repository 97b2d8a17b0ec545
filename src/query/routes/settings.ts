import { type ResultSettings, resultSettings } from '../compiler/context.ts';
import type { Execution } from './execution.ts';

/** The defaults that the embedded Postgres has reported, for each database schema. */
const defaults = new WeakMap<object, Map<string, string>>();

/** Returns a setting's value in the session, as SHOW prints it. */
export async function settingOf({ replica: { postgres }, session }: Execution, name: string): Promise<string> {
  const own = session.settings.get(name);
  if (own !== undefined) return own;
  const known = defaults.get(postgres.databaseSchema) ?? new Map<string, string>();
  defaults.set(postgres.databaseSchema, known);
  const value = known.get(name) ?? (await postgres.setting(name, null, session));
  known.set(name, value);
  return value;
}

/** The result settings for each state of a session's settings, and the schema whose defaults they include. */
const knownResultSettings = new WeakMap<object, { readonly digest: string; readonly settings: ResultSettings }>();

export async function resultSettingsOf(execution: Execution): Promise<ResultSettings> {
  const { replica, session } = execution;
  const { digest } = replica.postgres.databaseSchema;
  const known = knownResultSettings.get(session.settings);
  if (known?.digest === digest) return known.settings;
  const entries = await Promise.all(resultSettings.map(async (name) => [name, await settingOf(execution, name)]));
  const settings = Object.fromEntries(entries);
  knownResultSettings.set(session.settings, { digest, settings });
  return settings;
}

export async function isFallbackOn(execution: Execution): Promise<boolean> {
  return (await settingOf(execution, 'tarndb.fallback')) !== 'off';
}

/** Returns how much table data one statement may hand to the embedded Postgres. */
export async function fallbackLimit(execution: Execution): Promise<{ bytes: number; text: string }> {
  const text = await settingOf(execution, 'tarndb.fallback_limit');
  const power = ['kB', 'MB', 'GB', 'TB'].findIndex((unit) => text.endsWith(unit)) + 1;
  return { bytes: Number.parseFloat(text) * 1024 ** power, text };
}

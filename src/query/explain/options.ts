import { scan } from 'libpg-query';

/** The options by name, all in lower case. An option that is given without a value has the value `true`. */
export type ExplainOptions = ReadonlyMap<string, string>;

/** Takes apart an EXPLAIN that Postgres has found well formed. */
export async function splitExplain(sql: string): Promise<{ options: ExplainOptions; query: string }> {
  const tokens = (await scan(sql)).tokens.filter(({ text }) => !/^(--|\/\*)/.test(text)).slice(1);
  const words = tokens.map(({ text }) => text.toLowerCase().replace(/^['"]|['"]$/g, ''));
  const hasList = words[0] === '(' && !['(', 'select', 'with', 'values', 'table'].includes(words[1] ?? '');
  const end = hasList ? words.indexOf(')') + 1 : words.findIndex((word) => !/^(analy[sz]e|verbose)$/.test(word));
  const items = hasList
    ? words
        .slice(1, end - 1)
        .join(' ')
        .split(' , ')
    : words.slice(0, end);
  const options = items.map((item) => item.replace('analyse', 'analyze').split(' '));
  return {
    options: new Map(options.map(([name = '', value = 'true']) => [name, value])),
    query: Buffer.from(sql).toString('utf8', tokens[end]?.start),
  };
}

export function isOn(options: ExplainOptions, name: string, byDefault = false): boolean {
  const value = options.get(name);
  return value === undefined ? byDefault : !/^(false|off|0)$/.test(value);
}

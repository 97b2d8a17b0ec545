/** The options by name, all in lower case. An option that is given without a value has the value `true`. */
export type ExplainOptions = ReadonlyMap<string, string>;

const queryStarts = ['(', 'select', 'with', 'values', 'table'];

/** Takes apart an EXPLAIN that Postgres has found well formed. */
export function splitExplain(sql: string): { options: ExplainOptions; query: string } {
  const { items, start } = readOptions(sql);
  const options = items.map((item) => item.replace('analyse', 'analyze').split(' '));
  return {
    options: new Map(options.map(([name = '', value = 'true']) => [name, value])),
    query: sql.slice(start),
  };
}

/** Returns each option with its value, and where the query starts. The query may be huge, and is not looked at. */
function readOptions(sql: string): { items: string[]; start: number } {
  const items: string[] = [];
  let token = tokenAt(sql, tokenAt(sql, 0).end);
  const hasList = token.word === '(' && !queryStarts.includes(tokenAt(sql, token.end).word);
  if (!hasList) {
    for (; /^(analy[sz]e|verbose)$/.test(token.word); token = tokenAt(sql, token.end)) items.push(token.word);
    return { items, start: token.start };
  }
  for (
    token = tokenAt(sql, token.end);
    token.word !== ')' && token.start < sql.length;
    token = tokenAt(sql, token.end)
  ) {
    items.push(token.word);
  }
  return { items: items.join(' ').split(' , '), start: tokenAt(sql, token.end).start };
}

/** Reads the first token at or after a position, past spaces and comments. The word is in lower case and unquoted. */
function tokenAt(sql: string, position: number): { word: string; start: number; end: number } {
  const pattern = /\s+|--.*|\/\*|[eE]?'([^']*)'|"([^"]*)"|\$(\w*)\$(\w*)\$\3\$|[+-]?[\w.]+|[\s\S]|$/y;
  for (let start = position; ; ) {
    pattern.lastIndex = start;
    const [text = '', string, name, , dollarQuoted] = pattern.exec(sql) ?? [];
    const end = start + text.length;
    if (text === '/*') start = endOfComment(sql, end);
    else if (/^(\s|--)/.test(text)) start = end;
    else return { word: (string ?? name ?? dollarQuoted ?? text).toLowerCase(), start, end };
  }
}

/** Block comments nest. */
function endOfComment(sql: string, position: number): number {
  const delimiter = /\/\*|\*\/|$/g;
  delimiter.lastIndex = position;
  for (let depth = 1; depth > 0; ) depth += delimiter.exec(sql)?.[0] === '/*' ? 1 : -1;
  return delimiter.lastIndex;
}

export function isOn(options: ExplainOptions, name: string, byDefault = false): boolean {
  const value = options.get(name);
  return value === undefined ? byDefault : !/^(false|off|0)$/.test(value);
}

import { connect } from './source.ts';

const [text, json, float4, float8, numericArray, numeric, jsonb] = [25, 114, 700, 701, 1231, 1700, 3802];
const firstUserOid = 16384;

/** Runs statements in a fresh session. Returns the last result, or the SQLSTATE and the message of the error. */
export async function answer(url, sql) {
  const client = await connect(url);
  try {
    return await ask(client, sql);
  } finally {
    await client.end();
  }
}

/**
 * Does the same as `answer` on an open client. User-defined types are given by name, since their OIDs differ between
 * servers.
 */
export async function ask(client, sql, values?) {
  try {
    const { fields, rows } = [await client.query({ text: sql, values, rowMode: 'array' })].flat().at(-1);
    const columns = [];
    for (const { name, dataTypeID: id, dataTypeModifier: modifier } of fields) {
      const named = id >= firstUserOid && (await client.query(`SELECT typname FROM pg_type WHERE oid = ${id}`));
      columns.push({ name, type: named ? named.rows[0].typname : id, modifier });
    }
    return { columns, rows };
  } catch (error) {
    if (!error.code) throw error;
    return { error: error.code, message: error.message };
  }
}

/**
 * Describes how an answer differs from Postgres's, or returns undefined if they agree. Without `exact`, floats and
 * numerics of no declared scale need to agree only to 12 digits. Such numerics may always differ in their trailing
 * zeros, and with `zerosInText` they may do so inside text and JSON too.
 */
export function difference(expected, actual, { ordered = true, exact = false, zerosInText = false } = {}) {
  if (expected.error || actual.error) {
    const describe = ({ error, message }) => (error ? `${error} ${message}` : 'a result');
    return expected.error === actual.error ? undefined : `${describe(actual)}, not ${describe(expected)}`;
  }
  const heading = ({ columns }) => columns.map(({ name, type }) => `${name}:${type}`).join();
  if (heading(expected) !== heading(actual)) return `columns ${heading(actual)}, not ${heading(expected)}`;
  if (expected.rows.length !== actual.rows.length) return `${actual.rows.length} rows, not ${expected.rows.length}`;

  const hasNoDeclaredScale = ({ type, modifier }) => type === numeric && modifier < 0;
  const isText = ({ type }) => [text, json, jsonb, numericArray].includes(type);
  const isApproximate = (column) => !exact && (hasNoDeclaredScale(column) || [float4, float8].includes(column.type));
  const same = (a, b, column) =>
    a === b ||
    (a !== null &&
      b !== null &&
      (hasNoDeclaredScale(column) || (zerosInText && isText(column))) &&
      withoutTrailingZeros(a) === withoutTrailingZeros(b)) ||
    (a !== null && b !== null && isApproximate(column) && Math.abs(a - b) <= Math.abs(a) * 1e-12);
  const sortKey = (row) =>
    JSON.stringify(
      row.map((value, i) =>
        value && isApproximate(expected.columns[i]) ? (+value).toPrecision(9) : value && withoutTrailingZeros(value),
      ),
    );
  const arranged = ({ rows }) =>
    ordered
      ? rows
      : rows
          .map((row) => [sortKey(row), row])
          .sort(([a], [b]) => (a < b ? -1 : 1))
          .map(([, row]) => row);
  const [wanted, got] = [arranged(expected), arranged(actual)];
  for (const [row, values] of wanted.entries()) {
    const index = values.findIndex((value, i) => !same(value, got[row][i], expected.columns[i]));
    const show = (value) => JSON.stringify(value).slice(0, 300);
    if (index >= 0)
      return `row ${row + 1}, column ${index + 1} is ${show(got[row][index])}, not ${show(values[index])}, in ${show(values)}`;
  }
  return undefined;
}

function withoutTrailingZeros(numbers) {
  return numbers.replace(/(?<=\d)(?:(\.\d*[1-9])0+|\.0+)(?!\d)/g, '$1');
}

import { setImmediate } from 'node:timers/promises';
import type pg from 'pg';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { aggregateFunctions } from '../../../src/query/compiler/functions/aggregates/index.ts';
import { scalarFunctions } from '../../../src/query/compiler/functions/index.ts';
import { inputFunctions } from '../../../src/query/compiler/functions/input.ts';
import { translateRegex } from '../../../src/query/compiler/functions/regex.ts';
import { setFunctions } from '../../../src/query/compiler/functions/sets.ts';
import { windowFunctions } from '../../../src/query/compiler/functions/windows.ts';
import { ask, difference } from '../../support/compare.ts';
import { seeded } from '../../support/random.ts';
import { connect, createSource } from '../../support/source.ts';
import { startServer, sync, temporaryFolder } from '../../support/tarndb.ts';
import { Documents } from './documents.ts';
import { edgeValues } from './edge-values.ts';
import { Expressions, edgeTable, parse, rangeTypes, rowCount } from './expressions.ts';
import { Regexes } from './regexes.ts';

/** Their results differ from one server to the other by nature. */
const unrepeatable = ['random()', 'now()', 'transaction_timestamp()', 'statement_timestamp()'];
/** DuckDB computes these only as far as rounding needs them. */
const onlyEstimated = ['log(numeric,numeric)', 'exp(numeric)'];
/** This Postgres lacks pgvector, whose entries vector.test.ts compares. */
const withoutVectors = (table) => Object.keys(table).filter((signature) => !signature.includes('(vector'));
const scalars = withoutVectors(scalarFunctions).filter((signature) => !unrepeatable.includes(signature));
/** While working on a few entries, TEST_SIGNATURES limits the run to those that match a regular expression. */
const selected = new RegExp(process.env.TEST_SIGNATURES ?? '');
const rounds = Number(process.env.TEST_ROUNDS ?? 1);
const zones = ['UTC', 'America/New_York', 'Australia/Lord_Howe', '<+0545>-05:45'];

const allRows = [...Array(rowCount).keys()];
/** Checking several expressions in one query is much cheaper than a query for each. */
const mostItemsInQuery = 6;

/** Which rows a query runs on without an error, so that one bad row does not hide the others. */
const goodRows = `CREATE FUNCTION good_rows(query text) RETURNS int[] LANGUAGE plpgsql AS $$
  DECLARE good int[] := '{}'; BEGIN
    BEGIN
      EXECUTE replace(query, ':rows', '${allRows}'); RETURN '{${allRows}}';
    EXCEPTION WHEN OTHERS THEN NULL; END;
    FOR id IN 0..${rowCount - 1} LOOP
      BEGIN EXECUTE replace(query, ':rows', id::text); good := good || id; EXCEPTION WHEN OTHERS THEN NULL; END;
    END LOOP;
    RETURN good;
  END $$;`;

/** Short texts over characters whose byte order differs from their collated order. */
const names = `CREATE TABLE names AS SELECT id, name, 'Https://a.b/' || name AS address FROM generate_series(1, 21000) id,
  nullif(translate(left(md5(id::text), 1 + id % 6), '0123456789abcdef', '09aAbZzéÄ_~:{ -İ'), 'ab') name;`;

/** Whether the compiler refused a query, as opposed to DuckDB failing on it or an invariant breaking. */
const isDeclined = ({ error, message }) =>
  error === '0A000' && /^DuckDB cannot run (?!this query|a statement of this shape)/.test(message);

describe.each([
  ['C', '', 0],
  ['ICU', "LOCALE_PROVIDER icu ICU_LOCALE 'en-US'", 1],
])('in a database with the %s locale', (_name, options, offset) => {
  const random = seeded(offset);
  const [documents, regexes] = [new Documents(seeded(offset + 2)), new Regexes(seeded(offset + 4))];
  let postgres: pg.Client;
  let tarndb: pg.Client;
  let expressions: Expressions;
  /** What the server has logged during the present query. */
  let log = '';
  let sessionZone;

  beforeAll(async () => {
    const source = await createSource(
      edgeTable(random) + documents.table() + regexes.table() + (offset === 1 ? names : '') + goodRows,
      options,
    );
    const storage = temporaryFolder();
    await sync(source, storage);
    const server = await startServer(storage, ['--log-level', 'trace']);
    server.child.stderr.on('data', (text) => {
      log += text;
    });
    [postgres, tarndb] = [await connect(source), await connect(`${server.url}?options=-ctarndb.fallback%3Doff`)];
    const { rows } = await postgres.query(`
      SELECT name || '(' || (SELECT string_agg(typname, ',' ORDER BY n) FROM unnest(args) WITH ORDINALITY u(id, n)
        JOIN pg_type t ON t.oid = id) || ')' AS signature, (SELECT typname FROM pg_type WHERE oid = result) AS result
      FROM (SELECT proname, proargtypes::oid[], prorettype FROM pg_proc
        UNION ALL SELECT oprname, ARRAY[oprleft, oprright], oprresult FROM pg_operator) r(name, args, result)`);
    const producers = {};
    for (const { signature, result } of rows) {
      if (scalars.includes(signature)) producers[result] = [...(producers[result] ?? []), signature];
    }
    expressions = new Expressions(random, producers);
  });
  afterAll(() => Promise.all([postgres.end(), tarndb.end()]));

  async function useZone(zone) {
    if (zone === sessionZone) return;
    for (const client of [postgres, tarndb]) await client.query(`SET TimeZone = '${zone}'`);
    sessionZone = zone;
  }

  /** Picks a time zone for an item of a query, and finds the rows on which Postgres accepts it. */
  async function trialOf(item, queryOf) {
    const zone = /timestamptz/.test(item) ? random.pick(zones) : 'UTC';
    // Only Postgres is asked here, and the setting ends with the statement.
    const { rows } = await postgres.query(
      "SELECT to_json(good_rows($1)) AS ids FROM set_config('TimeZone', $2, true)",
      [queryOf([item]), zone],
    );
    // Only quotients and floats may be off, and only in their last digits.
    const exact = !/ \/ |avg|stddev|var|corr|regr|sum|percentile|exp|ln|log|pow|\^|sin|cos|atan/.test(item);
    return { item, queryOf, zone, exact, good: JSON.parse(rows[0].ids) };
  }

  /** Groups the trials that can share a query, since they have the same zone, precision and good rows. */
  function batchesOf(trials, size) {
    const batches = new Map();
    for (const trial of trials) {
      const key = `${trial.zone} ${trial.exact} ${trial.good}`;
      batches.set(key, [...(batches.get(key) ?? []), trial]);
    }
    return [...batches.values()].flatMap((alike) =>
      Array.from({ length: Math.ceil(alike.length / size) }, (_, n) => alike.slice(n * size, (n + 1) * size)),
    );
  }

  /**
   * Compares a batch on these rows, and returns an outcome for each of its trials. The server's log says which signatures
   * were bridged in the run that gave the answer.
   */
  async function compare(batch, ids) {
    const [{ zone, exact, queryOf }] = batch;
    const sql = queryOf(batch.map(({ item }) => item)).replaceAll(':rows', ids.join());
    await useZone(zone);
    log = '';
    const actual = await ask(tarndb, sql);
    const differs = difference(await ask(postgres, sql), actual, { exact, zerosInText: true });
    await setImmediate();
    const fault = differs && `${zone}: ${sql}: ${differs}`;
    const bridged = Array.from(log.matchAll(/"bridged":(\[.*\]),"msg"/g), ([, list]) => JSON.parse(list)).at(-1);
    const outcome = { fault, bridged, isDeclined: isDeclined(actual), isRecompiled: log.includes('Compiling again') };
    // A false assumption of one item changes the SQL of the others too, so each is then checked alone.
    const isSettled = batch.length === 1 || !(fault || actual.error || outcome.isRecompiled);
    if (isSettled) return batch.map((trial) => ({ trial, ...outcome }));
    const outcomes = [];
    for (const trial of batch) outcomes.push(...(await compare([trial], ids)));
    const isFaultOnlyTogether = fault && !outcome.isDeclined && !outcomes.some((each) => each.fault);
    return isFaultOnlyTogether ? batch.map((trial) => ({ trial, ...outcome })) : outcomes;
  }

  const onGoodRows = async (batch) => (batch[0].good.length > 0 ? compare(batch, batch[0].good) : []);

  async function onBadRow(trial) {
    const bad = allRows.filter((id) => !trial.good.includes(id));
    return bad.length > 0 ? compare([trial], [random.pick(bad)]) : [];
  }

  /** With `mayDecline`, the compiler may refuse a query. A translation that fails in DuckDB is always a fault. */
  const faultsIn = (outcomes, mayDecline = false) =>
    outcomes.flatMap(({ fault, isDeclined }) => (fault && !(mayDecline && isDeclined) ? [fault] : []));

  const asWholeQuery = ([query]) => query;

  /** Compares a query on the rows that Postgres accepts, and on one that it does not. */
  async function faults(query, { mayDecline = false } = {}) {
    const trial = await trialOf(query, asWholeQuery);
    return faultsIn([...(await onGoodRows([trial])), ...(await onBadRow(trial))], mayDecline);
  }

  /** Only a run shows that a translation works: a failed one is replaced by a bridged call. */
  const ranOnDuckDB = ({ trial, bridged, isDeclined }) => !isDeclined && bridged?.includes(trial.signature) === false;

  /** Checks a batch of entries, and returns their faults and the signatures whose translations have now run. */
  async function checkBatch(batch) {
    const [found, translated] = [[], []];
    for (const onAll of await onGoodRows(batch)) {
      const { trial } = onAll;
      // One unusual row may have sent all rows over the bridge.
      const isHidden = onAll.isRecompiled && !ranOnDuckDB(onAll);
      const outcomes = [onAll, ...(isHidden ? await compare([trial], [random.pick(trial.good)]) : [])];
      const isTranslated = outcomes.some(ranOnDuckDB);
      if (isTranslated) {
        translated.push(trial.signature);
        outcomes.push(...(await onBadRow(trial)));
      }
      found.push(...faultsIn(outcomes, !isTranslated));
    }
    return { found, translated };
  }

  /**
   * Tries each entry until DuckDB has run it at least once, and then in deeper expressions. Without --all, only a seeded
   * fifth of a long list gets those. `write` makes an item for an entry, and `queryOf` makes a query of several items.
   */
  async function checkEntries(signatures, write, queryOf = asWholeQuery) {
    const batchesFor = async (entries, depth) => {
      const trials = [];
      for (const signature of entries) trials.push({ signature, ...(await trialOf(write(signature, depth), queryOf)) });
      return batchesOf(trials, queryOf === asWholeQuery ? 1 : mostItemsInQuery);
    };
    const chosen = signatures.filter((signature) => selected.test(signature));
    const unchecked = new Set(chosen);
    const found = [];
    // Some entries take few of the random arguments: most units of `extract` are errors for a time.
    for (let attempt = 0; attempt < 100; attempt++) {
      for (const batch of await batchesFor(unchecked, attempt === 0 ? 0 : 1)) {
        const checked = await checkBatch(batch);
        found.push(...checked.found);
        for (const signature of checked.translated) unchecked.delete(signature);
      }
    }
    for (const signature of unchecked) found.push(`${signature} never ran on DuckDB`);
    for (let round = 0; round < rounds; round++) {
      const isSampled = chosen.length > 100 && !process.env.TARNDB_TEST_ALL && !process.env.TEST_ROUNDS;
      const nested = isSampled ? random.shuffle(chosen).slice(0, chosen.length / 5) : chosen;
      for (const batch of await batchesFor(nested, 2)) {
        // DuckDB may find a nested call needless, and so miss its error.
        found.push(...faultsIn(await onGoodRows(batch), true));
      }
    }
    expect(found).toEqual([]);
  }

  const onEachRow = (list) => `SELECT id, ${list} FROM edge WHERE id IN (:rows) ORDER BY id`;
  const inGroups = (list) => `SELECT id % 4, ${list} FROM edge WHERE id IN (:rows) GROUP BY 1 ORDER BY 1`;
  // The locale matters only to text.
  const relevant = (signatures) =>
    signatures.filter((signature) => offset === 0 || /^[^(]+\((text|bpchar|name|citext|any)/.test(signature));

  test('every function and operator gives what Postgres does', { timeout: 600_000 }, () =>
    checkEntries(
      relevant(scalars),
      (signature, depth) => {
        const call = expressions.call(signature, depth);
        return onlyEstimated.includes(signature) ? `round(${call}, 3)` : call;
      },
      onEachRow,
    ),
  );

  test('every aggregate does', () =>
    checkEntries(
      relevant(withoutVectors(aggregateFunctions)),
      (signature, depth) => {
        const { name } = parse(signature);
        const args = expressions.args(signature, Math.min(depth, 1));
        // Which of two equal values comes out is left open.
        const isTied = /^(min|max|mode|percentile_disc)/.test(name) && /^"(float|interval|citext)/.test(args.at(-1));
        // Postgres adds floats in row order, and single floats in single precision.
        const isFloat = /float/.test(signature) && !/^(min|max|percentile_disc)/.test(name);
        const kept = isFloat
          ? args.filter((arg) => arg.startsWith('"')).map((arg) => `${arg} IN (1, -1, 0.5, 2.5, -3.5, 'NaN')`)
          : [];
        const call = /^(percentile|mode)/.test(name)
          ? `${name}(${args.slice(0, -1)}) WITHIN GROUP (ORDER BY ${args.at(-1)} ${random.pick(['ASC', 'DESC'])})`
          : `${name}(${args.join(', ') || '*'}${/agg|any_value/.test(name) ? ' ORDER BY id DESC' : ''})`;
        const text = `${args.at(-1)}::text`;
        const isCased = args.at(-1)?.startsWith('"citext');
        const untied = isTied
          ? [isCased ? `${text} = lower(${text})` : `${text} NOT IN ('-0', '30 days', '24:00:00')`]
          : [];
        const filter = name === 'any_value' ? ['id < 4'] : [...kept, ...untied];
        return `${call} FILTER (WHERE ${['true', ...filter].join(' AND ')})`;
      },
      inGroups,
    ));

  test('every window function does', () =>
    checkEntries(relevant(Object.keys(windowFunctions)), (signature, depth) => {
      const order =
        signature.includes('any') || /^(row_number|ntile)/.test(signature) ? 'id' : expressions.value('int2', 0);
      return onEachRow(
        `${expressions.call(signature, Math.min(depth, 1))} OVER (PARTITION BY id % 3 ORDER BY ${order} DESC)`,
      );
    }));

  test('every set-returning function does', () =>
    checkEntries(relevant(Object.keys(setFunctions)), (signature, depth) => {
      const call = expressions.call(signature, Math.min(depth, 1));
      if (!signature.includes('_to_record')) return onEachRow(call);
      const column = `a ${random.pick(['int', 'numeric', 'numeric(4, 1)', 'float8', 'bool', 'varchar(1)'])}`;
      return `SELECT id, r.* FROM edge, ${call} r(${column}, b text) WHERE id IN (:rows) ORDER BY id`;
    }));

  /** Compares queries that raise no error. Here not even the trailing zeros of a number may differ. */
  async function expectSameText(queries) {
    const found = [];
    for (const query of queries) {
      const expected = await ask(postgres, query);
      const fault = expected.message ?? difference(expected, await ask(tarndb, query), { exact: true });
      if (fault) found.push(`${query}: ${fault}`);
    }
    expect(found).toEqual([]);
  }

  if (offset === 0)
    test('parts of random JSON documents are found and printed as in Postgres', { timeout: 600_000 }, () => {
      const select = (expression) => `SELECT id, ${expression} FROM documents ORDER BY id`;
      const round = () => [...documents.expressions().map(select), ...documents.setQueries()];
      return expectSameText(Array.from({ length: 3 * rounds }, round).flat());
    });

  if (offset === 1)
    test('the first rows of a large table by collated text are those of Postgres', async () => {
      await expectSameText(
        ['name', 'name DESC', 'address', 'address DESC NULLS LAST'].flatMap((order) =>
          ['LIMIT 3', 'LIMIT 200 OFFSET 300'].map((limit) => `SELECT * FROM names ORDER BY ${order}, id ${limit}`),
        ),
      );
      const plan = await ask(tarndb, 'EXPLAIN (VERBOSE) SELECT * FROM names ORDER BY name LIMIT 3');
      expect(plan.rows.join()).toContain('USING SAMPLE');
    });

  if (offset === 0)
    test('a pattern or a document that is built from a parameter counts as a constant', async () => {
      const query = `SELECT id, word ~ ('^' || $1 || '+'), doc @> jsonb_build_object($1::text, 1)
      FROM words JOIN documents USING (id) ORDER BY id`;
      for (const value of ['a', 'b', null]) {
        expect(difference(await ask(postgres, query, [value]), await ask(tarndb, query, [value]))).toBeUndefined();
      }
      const plan = await ask(tarndb, `EXPLAIN (COSTS off) ${query}`, ['a']);
      expect(plan.rows[0]).toEqual(['Route: DuckDB']);
    });

  test('random regular expressions match as in Postgres', { timeout: 600_000 }, () => {
    const patterns = Array.from({ length: 200 * rounds }, () => regexes.pattern());
    const calls = patterns
      .filter((pattern) => translateRegex(pattern, false)?.isUnambiguous)
      .map((pattern) => regexes.call(pattern));
    expect(calls.length).toBeGreaterThan(patterns.length / 3);
    return expectSameText(calls.map((call) => `SELECT id, word, ${call} FROM words ORDER BY id`));
  });

  if (offset === 0)
    test('networks and ranges do so for every pair of values, and as join conditions', async () => {
      const tests = (operators) => operators.split(' ').map((operator) => `a ${operator} b`);
      const pairs = (type, list, where = 'true') => `SELECT a, b, ${list}
      FROM (SELECT DISTINCT "${type} a" AS a FROM edge) l, (SELECT DISTINCT "${type} b" AS b FROM edge) r
      WHERE ${where} ORDER BY a, b`;
      const queries = [
        ...['inet', 'cidr'].map((type) => pairs(type, tests('<< <<= >> >>= && < <= ='))),
        pairs('inet', 'network(set_masklen(a, least(masklen(b), 32)))', 'a <<= b'),
        `SELECT ${edgeValues.inet.map((subnet) => `"inet a" << '${subnet}', '${subnet}' >>= "inet a"`)} FROM edge ORDER BY id`,
        ...edgeValues.tstzrange.slice(4, 7).map((range) => {
          const [column, constant] = ['"tstzrange a"', `'${range}'::tstzrange`];
          const both = ['@>', '&&'].map(
            (operator) => `${column} ${operator} ${constant}, ${constant} ${operator} ${column}`,
          );
          return `SELECT ${both}, ${column} @> lower(${constant}), upper(${constant}) <@ ${column} FROM edge ORDER BY id`;
        }),
        ...Object.entries(rangeTypes).flatMap(([type, bound]) => [
          pairs(type, [...tests('@> <@ << >> &< &> -|- < = *'), 'range_merge(a, b), a @> lower(b), upper(b) <@ a']),
          pairs(type, 'a + b', 'a && b'),
          ...['[]', '()'].map((brackets) => {
            const built = `${type}(low, high, '${brackets}')`;
            const hasSuccessors = bound.startsWith('int') ? 'greatest(low, high, 0) < 1000' : 'true';
            return `SELECT ${built}, upper(${built}), lower_inc(${built}), ${built} && a
              FROM (${pairs(type, 'upper(a) AS low, lower(b) AS high')}) p
              WHERE coalesce(low <= high, true) AND ${hasSuccessors} ORDER BY a, b`;
          }),
        ]),
      ];
      await useZone('UTC');
      for (const sql of queries) {
        const expected = await ask(postgres, sql);
        expect(expected.error, sql).toBeUndefined();
        expect(difference(expected, await ask(tarndb, sql), { exact: true }), sql).toBeUndefined();
      }
    });

  test('casts to and from text do', async () => {
    const found = [];
    for (const type of Object.keys(inputFunctions)) found.push(...(await faults(onEachRow(`"text a"::${type}`))));
    for (const type of Object.keys(edgeValues)) {
      const value = expressions.value(type, 0);
      found.push(
        ...(await faults(
          onEachRow(`${value}::text, ARRAY[${value}], ROW(${value}), to_json(${value}), ${value}::text::${type}`),
        )),
      );
    }
    expect(found).toEqual([]);
  });

  test('every type sorts and groups as it does in Postgres', async () => {
    const found = [];
    for (const type of Object.keys(edgeValues).filter((type) => type !== 'json')) {
      const value = expressions.value(type, 1);
      const query = onEachRow(`rank() OVER (ORDER BY ${value} DESC), count(*) OVER (PARTITION BY ${value})`);
      // DuckDB has no order for values that are carried as text.
      found.push(...(await faults(query, { mayDecline: /^"(jsonb|hstore|tsvector) | odd"$/.test(value) })));
    }
    expect(found).toEqual([]);
  });

  test('the clock is fixed for a transaction, and random() is not', async () => {
    await tarndb.query('BEGIN');
    const sql =
      'SELECT now(), transaction_timestamp(), statement_timestamp(), count(DISTINCT floor(random() * 1e12)) FROM edge';
    const [first] = (await ask(tarndb, sql)).rows;
    await tarndb.query('SELECT pg_sleep(0.01)');
    const [second] = (await ask(tarndb, sql)).rows;
    await tarndb.query('COMMIT');
    expect(second.slice(0, 2)).toEqual([first[0], first[0]]);
    expect(second[2]).not.toBe(first[2]);
    expect(second[3]).toBe(String(rowCount));
  });
});

import { createHash } from 'node:crypto';
import { once } from 'node:events';
import pino from 'pino';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { someNode } from '../../../dist/query/compiler/tree/transform.js';
import { startEngine } from '../../../dist/query/engine/engine.js';
import { Planner } from '../../../dist/query/planner/planner.js';
import { Subqueries } from '../../../dist/query/planner/pushdown/subqueries.js';
import { Accounts } from '../../../dist/server/accounts.js';
import { Server } from '../../../dist/server/server.js';
import { ask, difference } from '../../support/compare.ts';
import { Replica } from '../../support/replica.ts';
import { connect } from '../../support/source.ts';
import { generate } from '../generator/generate.ts';
import { createTables } from '../generator/tables.ts';

// The server runs in this process, so that the test can decide what DuckDB "cannot" run. Each query is sent to the
// fallback with some of its constructs forbidden, which makes the fallback cut it in all kinds of places.

const seed = Number(process.env.TEST_SEED ?? 1);
const count = Number(process.env.TEST_COUNT ?? 120);
const clauses = ['sortClause', 'distinctClause', 'groupClause', 'havingQual', 'limitCount', 'setOperations'];
const logged = [];
let salt;
let replica;
let engine;
let server;

/** Forbids about one in six of the functions, operators, joins, clauses and kinds of node. */
function isForbidden(node) {
  const variant = node.opno ?? node.funcid ?? node.aggfnoid ?? node.winfnoid ?? node.jointype ?? node.subLinkType;
  const present = clauses.filter((name) => [node[name] ?? []].flat().length > 0);
  const features = variant === undefined ? present : [`${node.kind} ${variant}`];
  return features.some((feature) => createHash('md5').update(`${salt} ${feature}`).digest()[0] % 6 === 0);
}

beforeAll(async () => {
  replica = await Replica.of(createTables(seed));
  await replica.sync();
  const logger = pino({ level: 'debug' }, { write: (line) => logged.push(line) });
  engine = await startEngine({ store: replica.store, logger, database: 'bemidb' });
  const limits = { maxConnections: 5, maxMessageSize: 2 ** 24, loginTimeout: 60_000, statementTimeout: 0 };
  const access = { database: 'bemidb', accounts: new Accounts({}, () => undefined) };
  server = new Server({ engine, logger, access, slowQueryTime: 0, ...limits });
  await once(server.listener.listen(0, '127.0.0.1'), 'listening');

  const [{ compile }, { examine }] = [Planner.prototype, Subqueries.prototype];
  vi.spyOn(Planner.prototype, 'compile').mockImplementation(async function (request, services) {
    return request.outputs.includes('canonical') ? compile.call(this, request, services) : { reason: 'this test' };
  });
  vi.spyOn(Subqueries.prototype, 'examine').mockImplementation(function (part, owner) {
    return someNode(part, isForbidden) ? undefined : examine.call(this, part, owner);
  });
});

afterAll(async () => {
  await server?.close(0);
  await engine?.close();
});

test('generated queries get the answers of Postgres wherever they are cut', { timeout: 600_000 }, async () => {
  const push = vi.spyOn(Subqueries.prototype, 'push');
  const postgres = await connect(replica.url);
  const tarndb = await connect(`postgres://test@127.0.0.1:${server.listener.address().port}/bemidb`);
  await postgres.query("SET statement_timeout = '5s'; SET jit = off");
  const wrong = [];
  let compared = 0;
  for (let number = 0; number < count; number++) {
    const { sql, zone, ordered, exact } = generate(seed, number);
    const inZone = `SET TimeZone = '${zone}'; ${sql}`;
    salt = `${seed} ${number}`;
    const expected = await ask(postgres, inZone);
    if (expected.error) continue;
    compared++;
    const detail = difference(expected, await ask(tarndb, inZone), { ordered, exact });
    if (detail) wrong.push({ number, detail, sql: inZone });
  }
  await Promise.all([postgres.end(), tarndb.end()]);

  expect(wrong).toEqual([]);
  expect(logged.filter((line) => line.includes('could not run as compiled'))).toEqual([]);
  // The run proves little if the queries are invalid, or if their tables are copied after all.
  expect(compared).toBeGreaterThan(count * 0.8);
  expect(push.mock.calls.length).toBeGreaterThan(count);
  expect(logged.filter((line) => line.includes('"pushdown":"nothing"')).length).toBeLessThan(count * 0.05);
});

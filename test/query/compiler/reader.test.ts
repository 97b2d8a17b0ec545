import { expect, test } from 'vitest';
import { readNode, readTree } from '../../../src/query/compiler/tree/reader.ts';
import { writeNode } from '../../../src/query/compiler/tree/writer.ts';
import { Unsupported } from '../../../src/query/compiler/unsupported.ts';
import { seeded } from '../../support/random.ts';
import { connect, createSource } from '../../support/source.ts';

/** A view's rule holds a tree as Postgres writes it. */
async function treeOf(query) {
  const client = await connect(await createSource(`CREATE VIEW v AS ${query}`));
  const { rows } = await client.query("SELECT ev_action FROM pg_rewrite WHERE ev_class = 'v'::regclass");
  await client.end();
  return rows[0].ev_action;
}

const names = ['a b', '{(\\)}', '<>', '"q"', '12', ':x', 'line\nfeed', 'i', '\u00a0'];

test('names of any characters are read as they are', async () => {
  const columns = names.map((name) => `1 AS "${name.replaceAll('"', '""')}"`);
  const tree = readTree(await treeOf(`SELECT * FROM (SELECT ${columns}) t`));
  expect(tree.query.rtable[0].eref.colnames).toEqual(names);
  expect(tree.query.targetList.map((target) => target.resname)).toEqual(names);
  expect(tree.all('CONST')).toHaveLength(names.length);
});

test('a damaged tree is read or refused, and nothing else', async () => {
  const random = seeded();
  const text = await treeOf("SELECT 'é', sum(x) OVER () FROM generate_series(1, 3) x GROUP BY ROLLUP (x)");
  const pieces = [
    '{',
    '}',
    '(',
    ')',
    '[',
    ']',
    '<>',
    '\\',
    '"',
    ':constvalue ',
    ':__proto__ ',
    '{QUERY',
    '('.repeat(5000),
    '',
  ];
  let refused = 0;
  for (let round = 0; round < 3000; round++) {
    let damaged = text;
    for (let edits = 1 + random.below(3); edits > 0; edits--) {
      const place = random.below(damaged.length);
      damaged = damaged.slice(0, place) + random.pick(pieces) + damaged.slice(place + random.pick([0, 1, 40, 4000]));
    }
    try {
      expect(readTree(damaged).query.kind).toBe('QUERY');
    } catch (error) {
      expect(error).toBeInstanceOf(Unsupported);
      refused++;
    }
  }
  expect(refused).toBeGreaterThan(1000);
});

test('a tree is written back as Postgres wrote it', async () => {
  const columns = [...names, 'true', '-1', '+x'].map((name) => `1 AS "${name.replaceAll('"', '""')}"`);
  const text = await treeOf(`SELECT t.*, 'x' AS x, 1.5 AS y, (relname, relpages) < ('a', 2) AS less, grouping(relpages)
    FROM (SELECT ${columns}) t, pg_class GROUP BY 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, relname, ROLLUP (relpages)`);
  expect(writeNode(readNode(text))).toBe(text);
});

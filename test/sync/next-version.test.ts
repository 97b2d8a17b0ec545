import { expect, test } from 'vitest';
import { emptyVersion } from '../../dist/replica/history.js';
import { nextVersion } from '../../dist/sync/next-version.js';
import { fileOf, sourceOf, tableOf } from '../replica/synthetic.ts';

const momentAt = (transactions) => ({ server: 'one', transactions, at: new Date(transactions).toISOString() });

test("a table that a slot's round leaves behind does not replace the newer one of another sync", () => {
  const old = { ...tableOf('t'), moment: momentAt(10) };
  const newer = { ...old, rows: 2, files: [...old.files, fileOf('t', 'added', 2)], moment: momentAt(20) };
  const [base, latest] = [old, newer].map((table, index) => ({ ...emptyVersion, number: index + 1, tables: [table] }));
  const { definitions } = sourceOf([old]);
  const round = { base, schemaPrefix: '', moment: momentAt(30), definitions, failures: [], dropped: [] };
  const publish = (draft) => nextVersion(latest, { ...round, drafts: [draft], isObsolete: () => false }, 'root');
  expect(() => publish(old)).toThrow('Another sync changed public.t meanwhile');
  expect(publish({ ...old, moment: round.moment }).tables).toMatchObject([{ rows: 1, moment: round.moment }]);
});

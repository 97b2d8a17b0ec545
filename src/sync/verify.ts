import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { total } from '../collections/total.ts';
import { allEnded } from '../concurrency/waiting.ts';
import { isIntact, reportAltered } from '../replica/damage.ts';
import { liveRows } from '../replica/deletes.ts';
import { latestVersion, versionKey } from '../replica/history.ts';
import { isExported, metadataKeys } from '../replica/metadata-keys.ts';
import { folderOf } from '../replica/names.ts';
import { rowFiles } from '../replica/table-files.ts';
import type { ReplicaName, ReplicaTable } from '../replica/version.ts';
import type { ObjectStore } from '../storage/store.ts';
import type { StoredField } from '../types/stored.ts';
import { continuesLastCopy } from './continuity.ts';
import { copyColumnsOf } from './copy-table.ts';
import { columnName, filesOf, type RowSet, type ScratchDuckDB, scan, scanRows, withScratchDuckDB } from './duckdb.ts';
import type { SyncOptions } from './options.ts';
import { compareWithPlainCount } from './plain-count.ts';
import type { TablePlan, Target } from './plan.ts';
import { countedFingerprint, rangesOf, rowsIn } from './ranges.ts';
import { connect, disconnect } from './source/connect.ts';
import { faultOf } from './source/faults.ts';
import { type Survey, surveySource } from './survey.ts';

export interface Verdict {
  readonly schema: string;
  readonly name: string;
  /** `changed` means that the source has changed since the sync, and `unknown` that it could not be read. */
  readonly state: 'equal' | 'changed' | 'damaged' | 'unknown';
  readonly detail: string;
  /** This count leaves out archived rows. */
  readonly replicaRows: number | null;
  readonly sourceRows: number | null;
}

type Finding = Pick<Verdict, 'state' | 'detail'> & Partial<Pick<Verdict, 'sourceRows'>>;

interface Verifier {
  readonly store: ObjectStore;
  readonly survey: Survey;
  readonly duckdb: ScratchDuckDB;
}

/** A running sync writes a table's Iceberg metadata within this many milliseconds of changing the table. */
const longestExportDelay = 2 * 60_000;

/** Compares the newest version with the source, and changes neither. */
export async function verify(
  store: ObjectStore,
  options: SyncOptions,
  warn: (message: string) => void,
): Promise<Verdict[]> {
  const version = await latestVersion(store);
  if (version.number === 0)
    throw new Error(`${store.location} holds no replica. Check --storage-path, or run tarndb sync.`);
  const client = await connect(options.url);
  try {
    const survey = await surveySource(client, version, options, warn);
    const checking = withScratchDuckDB((duckdb) => checkTables({ store, survey, duckdb }));
    const verdicts = await checking.finally(() => survey.pool.close());
    await survey.snapshot.holder.assertAlive();

    const existing = new Set(survey.existing.map(({ folder }) => folder));
    for (const table of version.tables) {
      if (table.schemaPrefix !== options.schemaPrefix || existing.has(folderOf(table))) continue;
      const finding = (await findDamage(store, table)) ?? { state: 'changed', detail: 'it is gone from the source' };
      verdicts.push(verdictOf(table, table, finding));
    }
    const isKept = (await store.get(versionKey(version.number))) !== undefined;
    if (!isKept && verdicts.some(({ state }) => state === 'damaged' || state === 'unknown')) {
      throw new Error(
        `A sync removed version ${version.number} while it was being verified. Verify fewer tables at a time, or give ` +
          'the sync a longer --thin-after and --retention.',
      );
    }
    return verdicts;
  } finally {
    await disconnect(client);
  }
}

async function checkTables(verifier: Verifier): Promise<Verdict[]> {
  const { store, survey } = verifier;
  const check = async (target: Target): Promise<Finding> => {
    const { previous: table } = target;
    if (!table) return { state: 'changed', detail: 'it is not in the replica' };
    const compare = async (): Promise<Finding> => compareWithSource(verifier, await survey.plan(target), table);
    return (await findDamage(store, table)) ?? compare().catch(unreadable);
  };
  const findings = new Map<Target, Finding>();
  for (const target of survey.selected) findings.set(target, await check(target));

  const rowsRead = (target: Target): number | undefined => findings.get(target)?.sourceRows ?? undefined;
  const verdicts: Verdict[] = [];
  for (const [target, finding] of findings) {
    const countMismatch = await compareWithPlainCount(survey, target, rowsRead).catch(unreadable);
    verdicts.push(verdictOf(target, target.previous, { ...finding, ...countMismatch }));
  }
  return verdicts;
}

function verdictOf({ schema, name }: ReplicaName, table: ReplicaTable | undefined, finding: Finding): Verdict {
  return { schema, name, replicaRows: table ? rowsIn(table.origin.fingerprints) : null, sourceRows: null, ...finding };
}

function unreadable(error: unknown): Finding {
  const { kind, message } = faultOf(error);
  if (kind !== 'other' && kind !== 'table') throw new Error(message);
  return { state: 'unknown', detail: message };
}

/**
 * Returns the keys of the Iceberg metadata that a table must have by now. A sync that repeats writes the metadata some
 * time after the version, and may skip to a later one.
 */
async function dueMetadata(store: ObjectStore, table: ReplicaTable): Promise<string[]> {
  if (!isExported(table)) return [];
  const keys = metadataKeys(table);
  const { changedIn, changedAt } = table.iceberg;
  const hint = Number(await store.get(keys.hint)) || 0;
  const isOverdue = hint < changedIn && Date.now() - Date.parse(changedAt) > longestExportDelay;
  return hint === changedIn || isOverdue ? Object.values(keys) : [];
}

/** Checks that the files are as they were written. */
async function findDamage(store: ObjectStore, table: ReplicaTable): Promise<Finding | undefined> {
  const keys = [...rowFiles(table).map(({ key }) => key), ...(await dueMetadata(store, table))];
  const sizes = new Map((await store.list(`${folderOf(table)}/`)).map(({ key, bytes }) => [key, bytes]));
  const missing = keys.find((key) => !sizes.has(key));
  if (missing) return { state: 'damaged', detail: `${missing} is missing` };
  let finding: Finding | undefined;
  for (const file of rowFiles(table)) {
    if (sizes.get(file.key) === file.bytes && (await isIntact(store, file))) continue;
    await reportAltered(store, file.key);
    finding ??= { state: 'damaged', detail: `${file.key} is not as it was written` };
  }
  return finding;
}

/** Sums a hash of each row, so that neither the order of the rows nor their division into files matters. */
async function checksumOf(duckdb: ScratchDuckDB, rows: string, fields: readonly StoredField[]): Promise<bigint> {
  return BigInt(String(await duckdb.query(`SELECT coalesce(sum(hash(${fields.map(columnName)})), 0) FROM ${rows}`)));
}

async function storedChecksum(
  { store, duckdb }: Verifier,
  set: RowSet,
  fields: readonly StoredField[],
): Promise<bigint> {
  if (set.files.length === 0) return 0n;
  const pin = await store.pin(filesOf(set));
  return checksumOf(duckdb, scanRows(store, set, fields), fields).finally(pin.release);
}

async function compareWithSource(verifier: Verifier, plan: TablePlan, table: ReplicaTable): Promise<Finding> {
  const { duckdb, survey } = verifier;
  const { pool, snapshot } = survey;
  const { columns, files, deletes, origin } = table;
  const { relation, reading } = plan;
  const isAsStored = plan.columns.every(({ source }, index) => {
    const column = columns[index];
    return column?.name === source.name && column.typeHash === source.typeHash;
  });
  if (!isAsStored || plan.columns.length !== columns.length)
    return { state: 'changed', detail: 'its columns have changed' };

  const comparable = continuesLastCopy(snapshot, plan, { columns, rangeBlocks: origin.rangeBlocks });
  const job = {
    dependencies: reading.dependencies,
    columns: copyColumnsOf(plan, columns),
    isFingerprinted: reading.ranged,
  };
  const reads = rangesOf(relation, reading, origin.rangeBlocks, origin.fingerprints.length).map(({ from, number }) =>
    pool.admit(async () => {
      const path = join(duckdb.folder, randomUUID());
      const { fingerprint, file, wider } = await pool.read({ ...job, from, path });
      const stored = files.filter(({ range }) => range === number);
      const source = file ? await checksumOf(duckdb, scan([path], columns), columns) : 0n;
      const replica = await storedChecksum(verifier, { files: stored, deletes }, columns);
      await rm(path, { force: true });
      const rows = rowsIn([fingerprint]);
      const untouched = comparable && fingerprint === (origin.fingerprints[number] ?? countedFingerprint(0));
      const hasRecentRows = rows !== (stored[0] ? liveRows(table, stored[0]) : 0);
      return { rows, difference: source - replica, wider, untouched, hasRecentRows };
    }),
  );
  const ranges = await allEnded(reads);

  // Recent files hold rows of any range, so they count only towards the table as a whole.
  const recent = await storedChecksum(verifier, { files: files.filter((file) => file.recent), deletes }, columns);
  const difference = ranges.reduce((sum, range) => sum + range.difference, -recent);
  const sourceRows = total(ranges, 'rows');
  const hasWrongRange = ranges.some((range) => range.untouched && !range.hasRecentRows && range.difference !== 0n);
  if (hasWrongRange || (comparable && ranges.every(({ untouched }) => untouched) && difference !== 0n)) {
    return { state: 'damaged', detail: 'rows that the source has not touched since the sync differ', sourceRows };
  }
  const equal = difference === 0n && sourceRows === rowsIn(origin.fingerprints) && !ranges.some(({ wider }) => wider);
  return equal
    ? { state: 'equal', detail: '', sourceRows }
    : { state: 'changed', detail: 'rows have changed since the sync', sourceRows };
}

import type { ReplicaVersion } from '../../replica/version.ts';
import type { TablePlan } from '../plan.ts';
import { faultOf } from '../source/faults.ts';
import type { SnapshotConnection, SourceSnapshot } from '../source/snapshot.ts';
import { readSourceCatalog, type SourceCatalog } from '../survey.ts';
import { readIdentities, type TableIdentity } from './identity.ts';
import { type Membership, membershipOf, type Publication, readPublication } from './membership.ts';
import type { FollowOptions } from './options.ts';

export interface CatalogTable extends TableIdentity {
  /** Its sizes are placeholders, because asking for the real ones would wait for the table's locks. */
  readonly plan: TablePlan;
  readonly membership: Membership;
}

/** What the rounds know of the source's catalog. They read it again only when its fingerprint changes. */
export interface FollowedCatalog extends SourceCatalog {
  readonly fingerprint: string;
  readonly publication: Publication | undefined;
  /** The selected tables that can be read, by their OIDs. */
  readonly tables: ReadonlyMap<number, CatalogTable>;
}

/** Postgres keeps the lower OIDs for what it has built in. */
const isUserObject = 'oid >= 16384';
const inUserSchema = (column: string): string => `${isUserObject} AND ${column} IN (SELECT oid FROM schemas)`;
const ofUserRelation = (column: string): string => `${column} >= 16384 AND ${column} IN (SELECT oid FROM relations)`;

/** The rows of the catalog that can matter to a replica. Those of temporary objects, which change all the time, are left out. */
const watchedRows: Readonly<Record<string, string>> = {
  pg_namespace: 'oid IN (SELECT oid FROM schemas)',
  pg_class: ofUserRelation('oid'),
  pg_attribute: ofUserRelation('attrelid'),
  pg_attrdef: ofUserRelation('adrelid'),
  pg_index: ofUserRelation('indrelid'),
  pg_inherits: ofUserRelation('inhrelid'),
  pg_rewrite: ofUserRelation('ev_class'),
  pg_sequence: ofUserRelation('seqrelid'),
  pg_constraint: inUserSchema('connamespace'),
  pg_type: inUserSchema('typnamespace'),
  pg_proc: inUserSchema('pronamespace'),
  pg_operator: isUserObject,
  pg_cast: isUserObject,
  pg_collation: isUserObject,
  pg_description: 'objoid >= 16384',
  pg_enum: 'true',
  pg_extension: 'true',
  pg_policy: 'true',
  pg_auth_members: 'true',
  pg_publication: 'true',
  pg_publication_rel: 'true',
};

/** Returns text that changes with any DDL or grant. Like a range's fingerprint, it rests on `ctid` and `xmin`. */
export async function catalogFingerprint(connection: SnapshotConnection, version: number): Promise<string> {
  const watched = { ...watchedRows, ...(version >= 15 && { pg_publication_namespace: 'true' }) };
  const parts = Object.entries(watched).map(
    ([table, condition]) =>
      `(SELECT bit_xor(hashtidextended(ctid, xmin::text::int8)) FROM ${table} WHERE ${condition})`,
  );
  const [row] = await connection.query<{ fingerprint: string }>(`
    WITH schemas AS (SELECT oid FROM pg_namespace WHERE nspname !~ '^pg_'),
      relations AS (SELECT oid FROM pg_class WHERE ${inUserSchema('relnamespace')})
    SELECT ARRAY[${parts}, (SELECT bit_xor(hashtextextended(r::text, 0)) FROM pg_roles r)]::text AS fingerprint`);
  return row?.fingerprint ?? '';
}

export async function readFollowedCatalog(
  snapshot: SourceSnapshot,
  base: ReplicaVersion,
  { fingerprint, version }: { readonly fingerprint: string; readonly version: number },
  options: FollowOptions,
  warn: (message: string) => void,
): Promise<FollowedCatalog> {
  const { holder } = snapshot;
  const catalog = await readSourceCatalog(holder, base, options, warn);
  const planOf = catalog.planner(snapshot, async () => ({ blocks: 1, heapBytes: 0, toastBytes: 0 }));
  const plans: TablePlan[] = [];
  for (const target of catalog.targets(base).selected) {
    try {
      plans.push(await planOf(target));
    } catch (error) {
      // The round reports a table that cannot be read when it tries to copy it.
      if (faultOf(error).kind === 'run') throw error;
    }
  }
  const identities = await readIdentities(holder, plans, version);
  const publication = await readPublication(holder, options.slot, version);
  const tables = plans.map((plan): [number, CatalogTable] => {
    const identity = identities.get(plan.relation.oid) as TableIdentity;
    const membership = publication && identity.key ? membershipOf(publication, plan, identity.key) : {};
    return [plan.relation.oid, { ...identity, plan, membership }];
  });
  return { ...catalog, fingerprint, publication, tables: new Map(tables) };
}

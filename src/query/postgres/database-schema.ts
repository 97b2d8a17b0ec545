import { createHash } from 'node:crypto';
import type { Definition } from '../../replica/definitions.ts';
import type { Locale } from '../../replica/locale.ts';
import { tableKey } from '../../replica/names.ts';
import type { ReplicaVersion, SourceMoment } from '../../replica/version.ts';
import type { AccessRules, SchemaRules, SyncedObjects } from '../access/rules.ts';
import { schemaRulesOf } from '../access/schema-rules.ts';
import { findPartitionSets, type PartitionSet } from './partitions.ts';

/**
 * What the embedded Postgres instances hold for a replica version: the definitions of all its sources, each with its
 * OIDs.
 */
export interface DatabaseSchema {
  readonly locale: Locale;
  readonly settings: Readonly<Record<string, string>>;
  /** The prefixes of the sources whose currency has other decimal places than that of `locale`. */
  readonly otherCurrencies: readonly string[];
  /** The source without a prefix comes last. */
  readonly sources: readonly { readonly prefix: string; readonly entries: readonly SchemaEntry[] }[];
  /** The partitions that an instance may not have attached yet when it analyses a query. */
  readonly partitionSets: readonly PartitionSet[];
  /** The rules of the access file, if there is one. */
  readonly access?: SchemaRules | undefined;
  /** The SHA-256 of all other fields, in hexadecimal. */
  readonly digest: string;
}

export interface SchemaEntry extends Definition {
  readonly prefix: string;
  /** The first of the block of OIDs that the object and its parts get. */
  readonly oid: number;
}

export const oidBlock = 1024;
/** Definitions get the OIDs in between. Many drivers read an OID as a signed integer. */
export const firstOid = 2 ** 20;
export const lastOid = 2 ** 31 - 2 ** 20;

/** The SQLSTATE with which the analyser asks for its schema to be finished and the call repeated. No client sees it. */
export const incompleteSchemaCode = 'TARN1';

export const emptyDatabaseSchema: DatabaseSchema = {
  locale: { provider: 'libc', collate: 'C', ctype: 'C' },
  settings: {},
  otherCurrencies: [],
  sources: [],
  partitionSets: [],
  digest: '',
};

/**
 * Returns a key that identifies an object among all sources. Sources share their extensions, so those have no prefix.
 */
export function keyOf(prefix: string, identity: string): string {
  return identity.startsWith('extension ') ? identity : `${prefix}\0${identity}`;
}

/**
 * Builds the database schema of each replica version. An object's OIDs are derived from its name, so drivers may cache
 * them across syncs and restarts.
 */
export class DatabaseSchemas {
  private readonly blocks = new Map<number, string>();
  private readonly known = new Map<string, WeakRef<DatabaseSchema>>();
  /** The schema that was asked for last, and all that it was built from. */
  private last: { readonly inputs: readonly unknown[]; readonly schema: DatabaseSchema } | undefined;

  /** The `extra` objects are in every schema, except for one whose `table` has the name of a stored table. */
  constructor(private readonly extra: readonly Definition[]) {}

  /** Returns the same object for versions that differ only in their rows. */
  of(version: ReplicaVersion, rules?: AccessRules): DatabaseSchema {
    const inputs = [
      rules,
      rules && precedes(version, rules),
      rules && version.tables.map(({ origin }) => origin.relation).join(),
      outlineOf(version),
      ...version.sources.flatMap((source) => [source.schemaPrefix, source.definitions]),
    ];
    const { last } = this;
    if (last?.inputs.length === inputs.length && inputs.every((input, index) => input === last.inputs[index]))
      return last.schema;
    this.last = { inputs, schema: this.build(version, rules) };
    return this.last.schema;
  }

  private build(version: ReplicaVersion, rules?: AccessRules): DatabaseSchema {
    const stored = new Map(version.tables.map((table) => [tableKey(table), table]));
    const isStored = (prefix: string, { table }: Definition): boolean =>
      table !== undefined && stored.get(tableKey({ ...table, schema: prefix + table.schema }))?.schemaPrefix === prefix;
    const withOids = (prefix: string, definitions: readonly Definition[]): DatabaseSchema['sources'][number] => ({
      prefix,
      entries: definitions.map((definition) => ({ ...definition, prefix, oid: this.allocateOids(prefix, definition) })),
    });
    const sources = version.sources.toSorted((a, b) => (a.schemaPrefix < b.schemaPrefix ? 1 : -1));
    const { locale, settings } = sources.at(-1)?.definitions ?? emptyDatabaseSchema;
    const prepared = sources.map(({ schemaPrefix: prefix, definitions }) => {
      // A table without stored rows must not exist, or it would seem empty.
      const present = definitions.objects.filter((definition) => !definition.table || isStored(prefix, definition));
      return { prefix, ...findPartitionSets(prefix, rules ? present : present.map(withoutViewSecurity), stored) };
    });
    const extra = this.extra.filter((definition) => !isStored('', definition));
    const synced = prepared.map(({ prefix, definitions }) => withOids(prefix, definitions));
    const contents = {
      locale,
      settings,
      otherCurrencies: sources
        .filter(({ definitions }) => moneyDigits(definitions.locale) !== moneyDigits(locale))
        .map(({ schemaPrefix }) => schemaPrefix),
      sources: [...synced, withOids('', extra)],
      partitionSets: prepared.flatMap(({ sets }) => sets),
      access:
        rules &&
        rulesFor(
          version,
          synced.flatMap(({ entries }) => entries),
          rules,
        ),
    };
    const digest = createHash('sha256').update(JSON.stringify(contents)).digest('hex');
    const databaseSchema: DatabaseSchema = { ...contents, digest };
    for (const [key, reference] of this.known) if (!reference.deref()) this.known.delete(key);
    const same = this.known.get(digest)?.deref() ?? databaseSchema;
    this.known.set(digest, new WeakRef(same));
    return same;
  }

  private allocateOids(prefix: string, { identity, create }: Definition): number {
    // Postgres never rereads a collation, so a changed one needs another OID.
    const key = keyOf(prefix, identity) + (identity.startsWith('collation ') ? create[0]?.sql : '');
    const count = (lastOid - firstOid) / oidBlock;
    let block = createHash('sha256').update(key).digest().readUInt32BE() % count;
    while ((this.blocks.get(block) ?? key) !== key) block = (block + 1) % count;
    this.blocks.set(block, key);
    return firstOid + block * oidBlock;
  }
}

export function syncedObjectsOf({ sources, tables }: ReplicaVersion): SyncedObjects {
  const origins = new Map(tables.map((table) => [tableKey(table), keyOf(table.schemaPrefix, table.origin.relation)]));
  const entries = sources.flatMap(({ schemaPrefix: prefix, definitions }) =>
    definitions.objects.map(({ identity, table }): [string, string | null] => {
      const origin = table && origins.get(tableKey({ ...table, schema: prefix + table.schema }));
      return [keyOf(prefix, identity), origin ?? null];
    }),
  );
  return new Map(entries);
}

function rulesFor(version: ReplicaVersion, entries: readonly SchemaEntry[], rules: AccessRules): SchemaRules {
  const origins = syncedObjectsOf(version);
  const objects = entries.map(({ prefix, identity, oid }) => {
    const key = keyOf(prefix, identity);
    return { key, oid, origin: origins.get(key) ?? null };
  });
  return schemaRulesOf(rules, objects, precedes(version, rules));
}

function precedes({ publishedAt }: ReplicaVersion, { checked }: AccessRules): boolean {
  return publishedAt < checked.publishedAt;
}

/** Where every session may read everything, a security barrier would only make queries slower. */
function withoutViewSecurity(definition: Definition): Definition {
  if (!definition.identity.startsWith('view ')) return definition;
  return {
    ...definition,
    details: definition.details.filter(({ sql }) => !/^ALTER VIEW .* SET \(security_/s.test(sql)),
  };
}

/** Describes what a schema takes from a version's tables: which they are, and which partitions share a snapshot. */
function outlineOf({ tables }: ReplicaVersion): string {
  const snapshots = new Map<string, number>();
  const numberOf = ({ at }: SourceMoment): number | undefined => {
    if (!snapshots.has(at)) snapshots.set(at, snapshots.size);
    return snapshots.get(at);
  };
  const outlines = tables.map((table) => {
    const isInTree = table.partitioned || table.ancestors.length > 0;
    return `${table.schemaPrefix}\0${tableKey(table)}\0${isInTree ? numberOf(table.moment) : ''}`;
  });
  return outlines.join('\0');
}

/**
 * Warns about sources whose default collation or currency differs from the replica's, since a database has only one of
 * each.
 */
export function localeWarnings({ sources }: ReplicaVersion, { locale, otherCurrencies }: DatabaseSchema): string[] {
  const order = ({ provider, collate }: Locale): string => `${provider} ${collate.replace(/\.utf-?8$/i, '')}`;
  const collations = sources
    .filter(({ definitions }) => order(definitions.locale) !== order(locale))
    .map(
      ({ schemaPrefix }) => `Text in the schemas ${schemaPrefix}* sorts by ${locale.collate}, unlike at its source.`,
    );
  const currencies = otherCurrencies.map(
    (prefix) =>
      `Columns of money in the schemas ${prefix}* cannot be read, since their currency does not have ` +
      `${moneyDigits(locale)} decimal places. Give that source a replica of its own.`,
  );
  return [...collations, ...currencies];
}

function moneyDigits({ money }: Locale): number {
  return money?.fractionDigits ?? 2;
}

import pLimit from 'p-limit';
import type { Logger } from 'pino';
import type { TableName } from '../../replica/definitions.ts';
import type { ReplicaVersion } from '../../replica/version.ts';
import { type DatabaseSchema, syncedObjectsOf } from '../postgres/database-schema.ts';
import type { EmbeddedPostgres } from '../postgres/embedded-postgres.ts';
import { DefaultsRecord } from './defaults-record.ts';
import { accessFileError, readAccessFile } from './file.ts';
import { withPinnedColumns } from './pinned-columns.ts';
import { Roles } from './roles.ts';
import { type AccessRules, defaultsKeyOf, type OlderObjects } from './rules.ts';

export interface AccessFileOptions {
  readonly path: string;
  /** The name of the role that owns the synced objects and runs the file. */
  readonly owner: string;
  /** The folder of the `DefaultsRecord`, if the server has one to write to. */
  readonly recordFolder: string | undefined;
}

/** What applying the rules needs from the engine. */
export interface AccessHost {
  readonly logger: Logger;
  readonly replicaLocation: string;
  newestVersion(): Promise<ReplicaVersion>;
  /** Returns the embedded Postgres that serves a version, under the rules that are in force. */
  open(version: ReplicaVersion): Promise<EmbeddedPostgres>;
  /** Returns the embedded Postgres for a version under any rules, without serving it. */
  preview(version: ReplicaVersion, rules: AccessRules): EmbeddedPostgres;
}

interface LoadedRules {
  readonly rules: AccessRules;
  readonly roles: Roles;
}

const wholeTablesQuery = `
  SELECT nspname, relname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace, pg_authid r
  WHERE rolname = $1 AND relkind IN ('r', 'p', 'm') AND tarndb.reads_whole(r.oid, c.oid)`;

/** Holds the rules that are in force, which are those of the last access file that could be applied without an error. */
export class AccessControl {
  private readonly oneAtATime = pLimit(1);
  private readonly reported = new WeakSet<DatabaseSchema>();
  private keys = new WeakMap<ReplicaVersion, object>();

  /** Throws an error that names the line, unless every statement of the file fits the version. */
  static async load(file: AccessFileOptions, version: ReplicaVersion, host: AccessHost): Promise<AccessControl> {
    const { path, recordFolder: folder } = file;
    const record =
      folder === undefined ? undefined : new DefaultsRecord(folder, host.replicaLocation, path, host.logger);
    const loaded = await loadRules(file, version, host, (await record?.read()) ?? new Map());
    await record?.write(loaded.rules.olderObjects);
    return new AccessControl(file, host, record, loaded);
  }

  private constructor(
    private readonly file: AccessFileOptions,
    private readonly host: AccessHost,
    private readonly record: DefaultsRecord | undefined,
    private loaded: LoadedRules,
  ) {}

  /** This is a new object after each reload. */
  get rules(): AccessRules {
    return this.loaded.rules;
  }

  get roles(): Roles {
    return this.loaded.roles;
  }

  /** Returns a key for caches that stands for a version under the rules that are in force. */
  keyOf(version: ReplicaVersion): object {
    const key = this.keys.get(version) ?? {};
    this.keys.set(version, key);
    return key;
  }

  /** Reads the file again. It fails as `load` does, and the rules then stay as they are. */
  reload(): Promise<void> {
    return this.oneAtATime(async () => {
      const loaded = await loadRules(this.file, await this.host.newestVersion(), this.host, this.rules.olderObjects);
      await this.record?.write(loaded.rules.olderObjects);
      this.loaded = loaded;
      this.keys = new WeakMap();
    });
  }

  /** Lists the tables in which a role of the file may read every row and every column. */
  async wholeTables(role: string): Promise<TableName[]> {
    const postgres = await this.host.open(await this.host.newestVersion());
    const rows = await postgres.inspect(wholeTablesQuery, [role]);
    return rows.map(([schema, name]) => ({ schema: String(schema), name: String(name) }));
  }

  /** Logs the statements that do not fit a version, once for each schema. */
  async reportFailures(postgres: EmbeddedPostgres, version: number): Promise<void> {
    if (this.reported.has(postgres.databaseSchema)) return;
    this.reported.add(postgres.databaseSchema);
    const failures = await postgres.accessFailures();
    const firstOfEachLine = failures.filter(
      (failure) => failure === failures.find(({ line }) => line === failure.line),
    );
    for (const { line, message } of firstOfEachLine) {
      this.host.logger.error(
        `Line ${line} of ${this.file.path} does not fit replica version ${version}, so access is denied in its place: ` +
          `${message}. Mend it, and send SIGHUP.`,
      );
    }
  }
}

/** `known` has the older objects of the default privileges that have been in force before. */
async function loadRules(
  { path, owner }: AccessFileOptions,
  version: ReplicaVersion,
  host: AccessHost,
  known: OlderObjects,
): Promise<LoadedRules> {
  const { statements, passwords } = await readAccessFile(path, owner);
  const objects = syncedObjectsOf(version);
  const defaultsKeys = statements.flatMap(({ defaultPrivileges = [] }) => defaultPrivileges.map(defaultsKeyOf));
  const olderObjects = new Map(defaultsKeys.map((key) => [key, known.get(key) ?? objects]));
  const rules = { owner, statements, checked: { publishedAt: version.publishedAt, objects }, olderObjects };
  const postgres = host.preview(version, rules);
  const [failure] = await postgres.accessFailures();
  if (failure) throw accessFileError(path, failure);
  return {
    roles: await Roles.read(postgres, owner, passwords),
    rules: { ...rules, statements: await withPinnedColumns(postgres, statements) },
  };
}

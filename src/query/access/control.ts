import pLimit from 'p-limit';
import type { Logger } from 'pino';
import type { TableName } from '../../replica/definitions.ts';
import type { ReplicaVersion } from '../../replica/version.ts';
import { type DatabaseSchema, keyOf } from '../postgres/database-schema.ts';
import type { EmbeddedPostgres } from '../postgres/embedded-postgres.ts';
import { accessFileError, readAccessFile } from './file.ts';
import { pinPolicyColumns } from './pinned-policies.ts';
import { Roles } from './roles.ts';
import type { AccessRules, AccessStatement } from './rules.ts';

export interface AccessFileOptions {
  readonly path: string;
  /** The name of the role that owns the synced objects and runs the file. */
  readonly owner: string;
}

/** What applying the rules needs from the engine. */
export interface AccessHost {
  readonly logger: Logger;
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
    return new AccessControl(file, host, await loadRules(file, version, host));
  }

  private constructor(
    private readonly file: AccessFileOptions,
    private readonly host: AccessHost,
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
      this.loaded = await loadRules(this.file, await this.host.newestVersion(), this.host, this.rules);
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
  async reportMisfits(postgres: EmbeddedPostgres, version: number): Promise<void> {
    if (this.reported.has(postgres.databaseSchema)) return;
    this.reported.add(postgres.databaseSchema);
    const misfits = await postgres.misfits();
    const firstOfEachLine = misfits.filter((misfit) => misfit === misfits.find(({ line }) => line === misfit.line));
    for (const { line, message } of firstOfEachLine) {
      this.host.logger.error(
        `Line ${line} of ${this.file.path} does not fit replica version ${version}, so access is denied in its place: ` +
          `${message}. Mend it, and send SIGHUP.`,
      );
    }
  }
}

async function loadRules(
  { path, owner }: AccessFileOptions,
  version: ReplicaVersion,
  host: AccessHost,
  last?: AccessRules,
): Promise<LoadedRules> {
  const { statements, passwords } = await readAccessFile(path, owner);
  const checkedObjects = objectsOf(version);
  const keepsDefaults = last !== undefined && defaultsOf(last.statements) === defaultsOf(statements);
  const rules = { owner, statements, checkedObjects, olderObjects: keepsDefaults ? last.olderObjects : checkedObjects };
  const postgres = host.preview(version, rules);
  const [misfit] = await postgres.misfits();
  if (misfit) throw accessFileError(path, misfit);
  return {
    roles: await Roles.read(postgres, owner, passwords),
    rules: { ...rules, statements: [...statements, ...(await pinPolicyColumns(postgres, statements))] },
  };
}

function objectsOf({ sources }: ReplicaVersion): Set<string> {
  const keys = sources.flatMap(({ schemaPrefix, definitions }) =>
    definitions.objects.map(({ identity }) => keyOf(schemaPrefix, identity)),
  );
  return new Set(keys);
}

function defaultsOf(statements: readonly AccessStatement[]): string {
  return JSON.stringify(statements.flatMap(({ defaultPrivileges }) => defaultPrivileges ?? []));
}

import { createHash } from 'node:crypto';
import type { BackendMessage, ParameterDescriptionMessage, RowDescriptionMessage } from 'pg-protocol/dist/messages.js';
import { type DatabaseError, sqlError } from '../../../wire/errors.ts';
import type { Column, Description } from '../../engine/interface.ts';
import { incompleteSchemaCode } from '../database-schema.ts';
import { packTree } from '../packed-tree.ts';
import type { Analysis, SessionContext } from '../requests.ts';
import type { Backend } from './backend.ts';
import type { Migration } from './migration.ts';
import type { Privileges } from './privileges.ts';
import type { Relations } from './relations.ts';
import type { Sessions } from './sessions.ts';
import type { Simplifier } from './simplify/simplifier.ts';
import { hintAtOpaqueType, refuseStandIns } from './stand-ins.ts';
import type { Trees } from './trees.ts';

/**
 * A statement gets these errors if it needs something that a migration has deferred: an index, a sequence, a stand-in,
 * or a partition's primary key or its tie to its parent.
 */
const missingObjectErrors = ['42P01', '42803', '42804', '42846', '42883'];

/** Turns a session's SQL into its description and its tree, and checks the session's privileges on the way. */
export class StatementAnalyser {
  constructor(
    private readonly backend: Backend,
    private readonly sessions: Sessions,
    private readonly relations: Relations,
    private readonly privileges: Privileges,
    private readonly trees: Trees,
    private readonly simplifier: Simplifier,
  ) {}

  /** Fails with `incompleteSchemaCode` if the outcome may change once `migration` has run its deferred steps. */
  analyse(
    sql: string,
    parameterTypes: readonly number[],
    session: SessionContext,
    migration: Migration | undefined,
  ): Analysis {
    try {
      const { tree, ...description } = this.describe(sql, parameterTypes, session);
      if (migration?.mayChange(tree)) throw schemaIsIncomplete();
      refuseStandIns(this.backend, tree);
      const digest = createHash('sha256').update(tree).digest('base64url');
      return { ...description, digest, ...this.simplify(tree, session) };
    } catch (error) {
      const isMissing = missingObjectErrors.includes((error as DatabaseError).code ?? '');
      throw isMissing && migration?.isDone === false ? schemaIsIncomplete() : error;
    }
  }

  simplify(tree: string, session: SessionContext): Pick<Analysis, 'tree' | 'unsimplified'> {
    const simplified = this.simplifier.simplify(tree, (work) => this.sessions.transact(session, false, work));
    const { unsimplified } = simplified;
    return { tree: packTree(simplified.tree), unsimplified: unsimplified && packTree(unsimplified) };
  }

  private describe(
    sql: string,
    parameterTypes: readonly number[],
    session: SessionContext,
  ): Description & { tree: string } {
    const described = { parameterTypes, columns: [] as Column[], tree: '<>' };
    const message = (message: BackendMessage): void => {
      if (message.name === 'rowDescription') described.columns = columnsOf(message as RowDescriptionMessage);
      if (message.name !== 'parameterDescription') return;
      described.parameterTypes = (message as ParameterDescriptionMessage).dataTypeIDs;
    };
    try {
      this.sessions.transact(session, false, () =>
        this.relations.watch([], () => {
          described.tree = this.trees.analyse(sql, parameterTypes, { message });
          this.privileges.check(described.tree);
        }),
      );
    } catch (error) {
      hintAtOpaqueType(this.backend, error);
      throw error;
    }
    return described;
  }
}

function schemaIsIncomplete(): DatabaseError {
  return sqlError(incompleteSchemaCode, 'the statement needs a part of the schema that is still being built');
}

function columnsOf({ fields }: RowDescriptionMessage): Column[] {
  return fields.map((field) => ({
    name: field.name,
    tableId: field.tableID,
    columnId: field.columnID,
    typeId: field.dataTypeID,
    typeSize: field.dataTypeSize,
    typeModifier: field.dataTypeModifier,
  }));
}

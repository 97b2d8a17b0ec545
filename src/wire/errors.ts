import { DatabaseError } from 'pg-protocol';

export { DatabaseError };

/** The fields of an ErrorResponse or NoticeResponse. */
export type ErrorFields = Partial<Omit<DatabaseError, 'name' | 'length' | 'stack' | 'cause'>>;

/** An error that reaches the client with this SQLSTATE. */
export function sqlError(code: string, message: string, fields: ErrorFields = {}): DatabaseError {
  return Object.assign(new DatabaseError(message, 0, 'error'), { severity: 'ERROR' }, fields, { code });
}

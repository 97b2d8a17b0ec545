import { type DatabaseError, sqlError } from '../../wire/errors.ts';
import { type Assumption, assumptions, errorMarker } from '../compiler/context.ts';

/** An error that DuckDB raised, with DuckDB's own message. */
export class DuckDBError extends Error {
  constructor(
    message: string,
    private readonly spillFolder?: string,
  ) {
    super(message);
  }

  /** The first line of the message. The lines after it quote the SQL, which may hold users' values. */
  get summary(): string {
    return this.message.split('\n', 1)[0] ?? '';
  }

  /** Whether an earlier internal error, which may have been another query's, has made this DuckDB refuse all work. */
  get isInvalidated(): boolean {
    return /^FATAL Error: .*has been invalidated/.test(this.summary);
  }

  /** Returns the error that Postgres would raise in the same situation, if that is certain. */
  inPostgres(): DatabaseError | undefined {
    const [, code, message] =
      new RegExp(`^Invalid Input Error: ${errorMarker}(\\d\\w{4}) (.*)`).exec(this.summary) ?? [];
    if (code && message) return sqlError(code, message);
    const [, bits] = integerOverflow.exec(this.summary) ?? [];
    if (bits && !/INT128/.test(this.summary)) return sqlError('22003', `${integerNames[bits]} out of range`);
    if (fullSpillDisk.test(this.summary)) {
      const hint = 'Free some space there, or set TMPDIR to a folder on a larger disk.';
      return sqlError('53100', `no space is left in "${this.spillFolder}" for the query to spill to`, { hint });
    }
    const known = knownErrors.find(([pattern]) => pattern.test(this.summary));
    return known && sqlError(known[1], known[2], { hint: known[3] });
  }

  /** If the error is one of DuckDB's known limits, returns a phrase that names the SQL construct. */
  limit(): string | undefined {
    return knownLimits.find(([pattern]) => pattern.test(this.summary))?.[1];
  }

  /** Returns the compiler's assumptions that this error may have shown to be false, the likeliest first. */
  suspects(): Assumption[] {
    const [, named] =
      new RegExp(`^Conversion Error: .*${errorMarker}(${assumptions.join('|')})`).exec(this.summary) ?? [];
    if (named) return [named as Assumption];
    if (hardJoin.test(this.summary)) return ['joinable'];
    if (/^Binder Error: Referenced (column|table) /.test(this.summary)) return ['capture'];
    if (!/^(Out of Range|Conversion|Invalid Input) Error/.test(this.summary) || this.summary.includes(errorMarker))
      return [];
    if (/DECIMAL\(18/.test(this.summary)) return ['narrow', 'decimal'];
    if (/DECIMAL|HUGEINT|INT128/i.test(this.summary)) return ['decimal'];
    if (/STDDEV|VAR|CORR/.test(this.summary)) return ['float'];
    // An overflow in an interval shows as a multiplication, because days and hours are converted to microseconds.
    return /date|time|interval|value \d+-\d\d-|INT64 .*000000\)/i.test(this.summary) ? ['time'] : [];
  }
}

const hardJoin =
  /^(Not implemented|Binder) Error: (Cannot perform non-inner join on subquery|Non-inner join on correlated columns|Join condition for non-inner LATERAL JOIN|Subqueries are not supported in LATERAL join conditions)/;

const knownLimits: readonly (readonly [RegExp, construct: string])[] = [
  // The compiler rewrites every other kind of hard join.
  [hardJoin, 'a FULL JOIN whose condition holds a subquery or an outer column'],
  [/^Not implemented Error: Unsupported join type for flattening/, 'a FULL JOIN of rows that depend on an outer query'],
  [/^Invalid type Error: .*Invalid type for BETWEEN/, 'BETWEEN over arrays or rows'],
  [/^Binder Error: Correlated columns not supported in LIMIT/, 'a LIMIT or an OFFSET that depends on an outer query'],
];

/** DuckDB stops spilling at 90% of the disk's free space, and reports that as a lack of memory. */
const fullSpillDisk = /^Out of Memory Error: failed to offload data block|^IO Error: .*(No space left|quota exceeded)/;

const integerOverflow =
  /^(?:Out of Range Error: Overflow in (?:addition|subtraction|multiplication) of|Conversion Error: Type INT\d+ with value -?\d+ .* destination type) INT(16|32|64)\b/;
const integerNames: Readonly<Record<string, string>> = { 16: 'smallint', 32: 'integer', 64: 'bigint' };

const knownErrors: readonly (readonly [RegExp, code: string, message: string, hint?: string])[] = [
  [/^Out of Range Error: Overflow (in division|in negation|on abs)/, '22003', 'integer out of range'],
  [
    /^Invalid Input Error: More than one row/,
    '21000',
    'more than one row returned by a subquery used as an expression',
  ],
  [/^Out of Memory Error/, '53200', 'out of memory', 'Make the query smaller, or raise --memory-limit.'],
  [/^IO Error/, '58030', 'could not read the replica’s files', 'Run tarndb verify.'],
];

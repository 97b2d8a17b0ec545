import {
  anyForm,
  type Call,
  call,
  each,
  infix,
  knownNumber,
  strict,
  type Translation,
  type Translations,
} from '../expressions/translation.ts';
import { raw, type Sql, sql } from '../sql.ts';
import { listOf } from '../values/composites.ts';
import { constant } from '../values/decode.ts';
import { encode } from '../values/encode.ts';
import { unpadded } from '../values/keys.ts';
import { changeCase, hasNonAscii } from '../values/letters.ts';
import { print } from '../values/print.ts';
import { type Value, withSql } from '../values/value.ts';

const int4 = (count: Sql): Sql => sql`CAST(${count} AS INTEGER)`;

/**
 * Limits a translation that searches by bytes to deterministic collations. Under the others, different strings may be
 * equal, so Postgres runs the call.
 */
export const bytewise =
  (translation: Translation): Translation =>
  (args, call) =>
    call.collation.deterministic ? translation(args, call) : undefined;

const caseConversion =
  (direction: 'lower' | 'upper'): Translation =>
  ([text], { context, collation }) =>
    collation.letters === 'other' ? undefined : changeCase(context, direction, text, collation);

/** Without a list of characters, DuckDB trims every kind of Unicode space, and Postgres only the ASCII space. */
const trim =
  (name: string): Translation =>
  ([text, characters]) =>
    sql`${raw(name)}(${text}, ${characters ?? sql`' '`})`;

/** DuckDB needs the third argument, and raises an error if it is empty. */
const pad =
  (name: 'lpad' | 'rpad'): Translation =>
  ([text, width, filling], { context, unless }) => {
    const fill = filling ?? constant(context, text.type, ' ');
    return unless(sql`${fill} = '' OR ${width} NOT BETWEEN 0 AND 10000`, sql`${raw(name)}(${text}, ${width}, ${fill})`);
  };

/** `||` casts its operand to text, and for these types the cast differs from the output: `true` against `t`. */
const typesWithOwnTextCast = ['bool', 'bpchar', 'inet', 'cidr', 'xml', 'char'];

const concatenation = anyForm((args, { context }) =>
  args.some(({ type }) => typesWithOwnTextCast.includes(type.name))
    ? undefined
    : sql`${print(context, args[0])} || ${print(context, args[1])}`,
);

/** An explicit cast to `varchar(n)` or `char(n)` truncates the text, and others may refuse it. The modifier is n + 4. */
const truncatingCast =
  (finish: (cut: Sql, width: number, call: Call) => Sql | Value): Translation =>
  ([text, modifier, explicit], call) => {
    const width = (knownNumber(modifier) ?? 0) - 4;
    if (width < 1 || width > 100_000 || typeof explicit.constant !== 'string') return undefined;
    const whole = encode(call.context, text);
    const result = finish(sql`left(${whole}, ${width})`, width, call);
    return explicit.constant === 't' ? result : call.unless(sql`length(${whole}) > ${width}`, result);
  };

export const textFunctions: Translations = {
  '||(text,text)': infix('||'),
  '||(anynonarray,text)': concatenation,
  '||(text,anynonarray)': concatenation,
  'concat(any)': anyForm((args, { context }) => sql`concat(${args.map((arg) => print(context, arg))})`),
  'concat_ws(text,any)': anyForm((args, { context }) => sql`concat_ws(${args.map((arg) => print(context, arg))})`),

  ...each('length char_length character_length(text|bpchar)', ([text]) => int4(sql`length(${unpadded(text)})`)),
  'octet_length(text)': ([text]) => int4(sql`strlen(${text})`),
  ...each('length octet_length(bytea)', ([bytes]) => int4(sql`octet_length(${bytes})`)),
  'ascii(text)': call('ascii'),
  'chr(int4)': ([code], { unless }) => unless(sql`${code} NOT BETWEEN 1 AND 127`, sql`chr(${code})`),

  'lower(text)': caseConversion('lower'),
  'upper(text)': caseConversion('upper'),

  // DuckDB counts a negative start from the end of the text, and Postgres from before its beginning.
  ...each('substr substring(text,int4)', ([text, start], { unless }) =>
    unless(sql`${start} < 1`, sql`substr(${text}, ${start})`),
  ),
  ...each('substr substring(text,int4,int4)', ([text, start, count], { unless }) =>
    unless(sql`${start} < 1 OR ${count} < 0`, sql`substr(${text}, ${start}, ${count})`),
  ),
  'left(text,int4)': call('left'),
  'right(text,int4)': ([text, count], { unless }) => unless(sql`${count} < -2147483647`, sql`right(${text}, ${count})`),
  // DuckDB keeps a letter and its combining accents together, while Postgres reverses code points.
  'reverse(text)': ([text], { unless }) => unless(hasNonAscii(text), sql`reverse(${text})`),
  // DuckDB makes 2,048 results at once, outside its memory limit and without heeding a cancel, so Postgres makes long ones.
  'repeat(text,int4)': ([text, count], { unless }) =>
    unless(sql`${count} NOT BETWEEN 0 AND 1000 OR strlen(${text}) * ${count} > 16384`, sql`repeat(${text}, ${count})`),
  'btrim(text)': trim('trim'),
  'ltrim(text)': trim('ltrim'),
  'rtrim(text)': trim('rtrim'),
  'btrim(text,text)': trim('trim'),
  'ltrim(text,text)': trim('ltrim'),
  'rtrim(text,text)': trim('rtrim'),
  'lpad(text,int4)': pad('lpad'),
  'rpad(text,int4)': pad('rpad'),
  'lpad(text,int4,text)': pad('lpad'),
  'rpad(text,int4,text)': pad('rpad'),
  'translate(text,text,text)': call('translate'),

  ...each(
    'strpos position(text,text)',
    bytewise((args) => int4(sql`strpos(${args})`)),
  ),
  ...each('starts_with ^@(text,text)', bytewise(call('starts_with'))),
  'replace(text,text,text)': bytewise(call('replace')),
  'split_part(text,text,int4)': bytewise(([text, separator, number], { unless }) =>
    unless(
      sql`${separator} = '' OR ${number} = 0`,
      strict([text, separator, number], sql`split_part(${text}, ${separator}, ${number})`),
    ),
  ),
  // This one ignores the separator's case, and gives null for a part that does not exist.
  'split_part(citext,citext,int4)': bytewise(([text, separator, number]) =>
    /^[ -@[-`{-~]+$/.test(separator.constant ?? '')
      ? sql`CASE WHEN ${number} > 0 THEN string_split(${text}, ${separator})[${number}] END`
      : undefined,
  ),
  'string_to_array(text,text)': bytewise(([text, separator], { type }) =>
    separator.constant
      ? listOf(type, text, sql`CASE WHEN ${text} = '' THEN [] ELSE string_split(${text}, ${separator}) END`)
      : undefined,
  ),

  'text(bpchar)': ([text]) => unpadded(text),
  'text(name)': ([name]) => name.sql,
  'text(bool)': ([value]) => sql`CAST(${value} AS VARCHAR)`,
  'varchar(varchar,int4,bool)': truncatingCast((cut) => cut),
  'bpchar(bpchar,int4,bool)': truncatingCast((cut, width, { type }) =>
    withSql({ type, form: { kind: 'trimmed', width } }, sql`rtrim(${cut}, ' ')`),
  ),
};

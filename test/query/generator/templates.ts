/*
 * Calls, by the type of their result. `$type` stands for an expression of that type.
 *
 * No call raises an error on any value that the generator can make, since SQL leaves open which expressions are worked
 * out. Numerics are not turned into text, where their trailing zeros would show. The translations' own property test
 * covers errors and the full list of functions.
 */

export const scalarCalls = {
  int2: ['($int2 % 3::int2)', '($int2 / 2::int2)'],
  int4: [
    '($int4 % 3)',
    '($int4 / 2 + $int2)',
    '($int2::int4 * $int2)',
    'length($text)',
    'length($bpchar)',
    'octet_length($bytea)',
    'cardinality($int4[])',
    '($int4[])[$int2]',
    '$bool::int4',
    'num_nulls($int4, $text)',
  ],
  int8: ['($int4::int8 + $int4)', '($int4::int8 * $int4)', '($int8 % 4)', '($int8 / 3 - $int4)'],
  numeric: [
    '($numeric + $numeric)',
    '($numeric - $int8)',
    '($numeric * $int2)',
    '($numeric * 1.5)',
    '(- $numeric)',
    'abs($numeric)',
    'round($numeric, 1)',
    'floor($numeric)',
    '($numeric % 2)',
    '$int8::numeric',
    '$int4::numeric(12,2)',
    'extract(hour FROM $timestamptz)',
    'extract(dow FROM $date)',
    'extract(epoch FROM $interval)',
  ],
  float4: ['(- $float4)', 'abs($float4)', '($float4 + $float4)', '$int4::float4'],
  float8: [
    '($float8 + $float8)',
    '($float8 * $int2)',
    '($float4 - $int4)',
    '($float8 / 4)',
    '(- $float8)',
    'round($float8)',
    '$numeric::float8',
  ],
  text: [
    '($text || $text)',
    'upper($text)',
    'left($text, 1)',
    'btrim($varchar)',
    'concat($bpchar, $int4)',
    'initcap($text)',
    '$bpchar::text',
    '$int8::text',
    '$float8::text',
    '$timestamptz::text',
    '$interval::text',
    '$mood::text',
    '$int4[]::text',
    'ROW($int4, $text)::text',
    '($text[])[1]',
    "array_to_string($text[], '|')",
    "($jsonb ->> 'a')",
    'jsonb_typeof($jsonb)',
    "to_char($timestamptz, 'YYYY-MM-DD HH24')",
  ],
  varchar: ['$text::varchar(2)', '$bpchar::varchar'],
  bpchar: ['$text::char(2)', '$bpchar::char(4)'],
  citext: ['$text::citext'],
  bool: [
    "($text LIKE 'a%')",
    "($bpchar LIKE '_')",
    "($text ~* '^[ab]')",
    '($int4 = ANY ($int4[]))',
    '($text <> ALL ($text[]))',
    '($int4[] @> $int4[])',
    '($int4[] && $int4[])',
    "($jsonb ? 'a')",
    'isfinite($date)',
  ],
  date: ['($date + $int2 % 40)', '$timestamp::date', '$timestamptz::date'],
  timestamp: [
    '($timestamp + $interval)',
    '($date - $interval)',
    '($date + $time)',
    "date_trunc('month', $timestamp)",
    '$timestamptz::timestamp',
    "($timestamptz AT TIME ZONE 'Europe/Berlin')",
  ],
  timestamptz: [
    '($timestamptz + $interval)',
    "date_trunc('day', $timestamptz)",
    '$timestamp::timestamptz',
    '$date::timestamptz',
  ],
  time: ['($time + $interval)', '$timestamp::time'],
  interval: ['($interval + $interval)', '(- $interval)', '($interval * 2)', '($time - $time)'],
  uuid: [],
  bytea: ['($bytea || $bytea)'],
  mood: [],
  'int4[]': ['ARRAY[$int4, $int4]::int4[]', '($int4[])[1:2]', 'array_replace($int4[], 1, $int4::int4)'],
  'text[]': ['ARRAY[$text]', '($text[] || $text[])', "string_to_array($text, ',')"],
  jsonb: [
    "($jsonb -> 'a')",
    'to_jsonb($text)',
    'to_jsonb($int4[])',
    "jsonb_build_object('a', $int4, 'b', $timestamptz)",
  ],
};

/** The sum of floats depends on the order of adding, unless they are small whole numbers. */
const wholeFloat = 'round(least(greatest($float8, -1e6), 1e6))';

/** Besides `min` and `max`. `@order` stands for an ORDER BY on which only identical rows tie. */
export const aggregateCalls = {
  int2: ['bit_or($int2)'],
  int4: ['bit_and($int4)'],
  int8: ['count(*)', 'count($any)', 'sum($int4)', 'sum($int2)'],
  numeric: ['sum($numeric)', 'sum($int8)'],
  float8: [`sum(${wholeFloat})`],
  text: ["string_agg($text, ','@order)"],
  bool: ['bool_and($bool)', 'bool_or($bool)'],
  interval: ['sum($interval)'],
  'int4[]': ['array_agg($int4::int4@order)'],
  'text[]': ['array_agg($text@order)'],
  jsonb: ['jsonb_agg($text@order)', 'jsonb_agg($jsonb@order)'],
};

/** Aggregates that cannot be window functions. */
export const groupOnlyCalls = {
  int4: ['mode() WITHIN GROUP (ORDER BY $int4)', 'percentile_disc(0.5) WITHIN GROUP (ORDER BY $int4 DESC)'],
  int8: ['count(DISTINCT $any)', 'sum(DISTINCT $int4)', 'rank(1) WITHIN GROUP (ORDER BY $int4)'],
  numeric: ['sum(DISTINCT $numeric)'],
  text: ['mode() WITHIN GROUP (ORDER BY $text)'],
  date: ['percentile_disc(0.25) WITHIN GROUP (ORDER BY $date)'],
};

/** Aggregates whose last digits may differ. They stand only in the outermost select list, where nothing depends on them. */
export const approximateCalls = [
  'avg($int4)',
  'avg($int8)',
  'avg($numeric)',
  `avg(${wholeFloat})`,
  'stddev($int2)',
  'var_pop($int4 % 100)',
  'percentile_cont(0.3) WITHIN GROUP (ORDER BY abs($int2::int4))',
];

export const setCalls = {
  int4: [
    'generate_series(1, $int4 % 4)',
    'unnest($int4[])',
    'generate_series($int2 % 3, -1, -2)',
    'generate_subscripts($int4[], 1)',
  ],
  int8: ['generate_series($int8 % 3, 2)'],
  numeric: ['unnest(ARRAY[$numeric, $numeric])', 'generate_series(0.5, $int2 % 3)'],
  text: ['unnest($text[])', "string_to_table($text, ',')", "regexp_split_to_table($text, ',')"],
  date: ['unnest(ARRAY[$date, $date])'],
  timestamptz: ["generate_series(timestamptz '2024-03-09', '2024-03-11', make_interval(days => 1 + abs($int2 % 2)))"],
  jsonb: ['jsonb_array_elements(jsonb_build_array($jsonb, $int4))', "jsonb_path_query($jsonb, '$.*')"],
};

/** The offsets that a RANGE frame may have, by the type of its sort key. */
export const rangeOffsets = {
  int2: ['1', '3'],
  int4: ['1', '0', '2147483647'],
  int8: ['1', '2'],
  numeric: ['1', '0.5'],
  float8: ['1', '1.5'],
  date: ["'1 day'", "'1 year'"],
  timestamp: ["'1 hour'", "'1 mon'"],
  timestamptz: ["'1 hour'", "'10 days'"],
};

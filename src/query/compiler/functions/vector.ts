/**
 * pgvector's `vector`, which is carried as its text, such as `[1,2.5,3]`. Its components are finite and never null.
 * As in pgvector, distances are added up in single precision and finished in double precision.
 */

import { type Context, errorMarker } from '../context.ts';
import { each, type Translation, type Translations } from '../expressions/translation.ts';
import { literal, raw, type Sql, sql } from '../sql.ts';
import { at } from '../unsupported.ts';
import { bridge } from '../values/bridge.ts';
import { components } from '../values/components.ts';
import { listOf } from '../values/composites.ts';
import { asText, native } from '../values/form.ts';
import { once, transform } from '../values/lambdas.ts';
import { named } from '../values/sharing.ts';
import { type PostgresSql, typed, type Value } from '../values/value.ts';
import type { Aggregates } from './aggregates/group.ts';

/** Applies an operator to the components of two lists, pair by pair. */
function pairwise(context: Context, left: Sql, operator: string, right: Sql): Sql {
  return transform(context, sql`list_zip(${left}, ${right})`, (pair) => sql`${pair}[1] ${raw(operator)} ${pair}[2]`);
}

function dataException(message: Sql): Sql {
  return sql`error(${literal(`${errorMarker}22000 `)} || ${message})`;
}

/** Builds a result from the components of two vectors. It is null if either is, and an error if their lengths differ. */
function ofPair(context: Context, vectors: readonly Value[], build: (left: Sql, right: Sql) => Sql): Sql {
  const lists = vectors.map((vector) => ({ ...typed(context, 'text', components(vector)), constant: vector.constant }));
  return named(context, lists, (variables) => {
    const [left, right] = [at(variables, 0).sql, at(variables, 1).sql];
    const mismatch = dataException(sql`'different vector dimensions ' || len(${left}) || ' and ' || len(${right})`);
    return sql`CASE WHEN len(${left}) = len(${right}) THEN ${build(left, right)}
      WHEN len(${left}) <> len(${right}) THEN ${mismatch} END`;
  });
}

function dot(left: Sql, right: Sql): Sql {
  return sql`CAST(list_inner_product(${left}, ${right}) AS DOUBLE)`;
}

const distance =
  (build: (left: Sql, right: Sql, context: Context) => Sql): Translation =>
  (vectors, { context }) =>
    ofPair(context, vectors, (left, right) => build(left, right, context));

/** DuckDB's own `list_distance` would round the root to single precision. */
function squaredDistance(left: Sql, right: Sql, context: Context): Sql {
  return once(context, pairwise(context, left, '-', right), (difference) => dot(difference, difference));
}

/** Multiplying each difference by its sign keeps the sum in single precision, which `list_sum` would not. */
function taxicabDistance(left: Sql, right: Sql, context: Context): Sql {
  return once(context, pairwise(context, left, '-', right), (difference) =>
    dot(
      difference,
      transform(context, difference, (item) => sql`CAST(sign(${item}) AS FLOAT)`),
    ),
  );
}

/** A zero vector has no direction, so its distance is NaN. */
function cosineDistance(left: Sql, right: Sql, context: Context): Sql {
  return once(
    context,
    sql`${dot(left, right)} / sqrt(${dot(left, left)} * ${dot(right, right)})`,
    (cosine) => sql`CASE WHEN isnan(${cosine}) THEN ${cosine} ELSE 1 - greatest(least(${cosine}, 1), -1) END`,
  );
}

/** Unlike the distances, the norm is added up in double precision. */
function norm(context: Context, list: Sql): Sql {
  return once(context, sql`CAST(${list} AS DOUBLE[])`, (doubles) => sql`sqrt(${dot(doubles, doubles)})`);
}

/** A list of floats as a vector's text. It is pgvector's own text unless `isIrregular` holds for it. */
function printed(list: Sql): Sql {
  return sql`replace(replace(replace(CAST(${list} AS VARCHAR), ' ', ''), '.0,', ','), '.0]', ']')`;
}

/** Whether DuckDB has printed an infinity, or a number of a million or more, which Postgres gives an exponent. */
function isIrregular(text: Sql): Sql {
  return sql`regexp_matches(${text}, '[\[,-]\d{7}|e\+|inf')`;
}

/** For a function that makes a vector. Postgres gets the rows with irregular results, and raises their errors. */
const makesVector =
  (build: (args: readonly Value[], context: Context) => Sql): Translation =>
  (args, { context, unless }) => {
    const text = printed(build(args, context));
    return unless(isIrregular(text), text);
  };

const arithmetic = (operator: string): Translation =>
  makesVector((vectors, context) =>
    ofPair(context, vectors, (left, right) => pairwise(context, left, operator, right)),
  );

const normalize = makesVector((args, context) =>
  once(context, components(at(args, 0)), (list) =>
    once(context, norm(context, list), (length) =>
      transform(
        context,
        list,
        (item) => sql`CAST(CASE WHEN ${length} > 0 THEN ${item} / ${length} ELSE 0 END AS FLOAT)`,
      ),
    ),
  ),
);

function dimensions(vector: Value): Sql {
  return sql`CAST(strlen(${vector}) - strlen(replace(${vector}, ',', '')) + 1 AS INTEGER)`;
}

export const vectorFunctions: Translations = {
  ...each(
    '<-> l2_distance(vector,vector)',
    distance((left, right, context) => sql`sqrt(${squaredDistance(left, right, context)})`),
  ),
  'vector_l2_squared_distance(vector,vector)': distance(squaredDistance),
  'inner_product(vector,vector)': distance(dot),
  ...each(
    '<#> vector_negative_inner_product(vector,vector)',
    distance((left, right) => sql`- ${dot(left, right)}`),
  ),
  ...each('<=> cosine_distance(vector,vector)', distance(cosineDistance)),
  ...each('<+> l1_distance(vector,vector)', distance(taxicabDistance)),
  '+(vector,vector)': arithmetic('+'),
  '-(vector,vector)': arithmetic('-'),
  'l2_normalize(vector)': normalize,
  'vector_norm(vector)': ([vector], { context }) => norm(context, components(vector)),
  'vector_dims(vector)': ([vector]) => dimensions(vector),
  // The casts to real[], and to a vector of so many dimensions.
  'vector_to_float4(vector,int4,bool)': ([vector], { context, type }) =>
    listOf(type, { type: context.type('float4'), form: native }, components(vector)),
  'vector(vector,int4,bool)': ([vector, wanted], { unless }) =>
    unless(sql`${dimensions(vector)} <> ${wanted}`, vector.sql),
};

/** The mean of a list of vectors' components, which is null if the list is empty. Sums are in double precision. */
function mean(context: Context, vectors: Sql): Sql {
  const expected = sql`len(${vectors}[1])`;
  const vector = context.name('e');
  const otherLength = sql`list_filter(${transform(context, vectors, (item) => sql`len(${item})`)}, lambda ${vector}: ${vector} <> ${expected})[1]`;
  const means = transform(context, sql`range(1, ${expected} + 1)`, (index) => {
    const column = transform(context, vectors, (item) => sql`CAST(${item}[${index}] AS DOUBLE)`);
    const allNegative = sql`list_bool_and(${transform(context, column, (item) => sql`signbit(${item})`)})`;
    // DuckDB's sum starts at 0, and so loses the sign of -0.
    return once(
      context,
      sql`list_sum(${column})`,
      (sum) =>
        sql`CAST(CASE WHEN ${sum} = 0 AND ${allNegative} THEN - ${sum} ELSE ${sum} / len(${vectors}) END AS FLOAT)`,
    );
  });
  const mismatch = dataException(sql`'expected ' || ${expected} || ' dimensions, not ' || ${otherLength}`);
  return sql`CASE WHEN ${otherLength} IS NOT NULL THEN ${mismatch} ELSE ${means} END`;
}

export const vectorAggregates: Aggregates = {
  // DuckDB cannot add lists, so each group's vectors are collected first.
  'avg(vector)': ([vector], { context, type, collect }) => {
    const item = context.name('e');
    const present = sql`list_filter(${collect(components(vector))}, lambda ${item}: ${item} IS NOT NULL)`;
    const means = once(context, present, (vectors) => mean(context, vectors));
    return once(context, printed(means), (text) => {
      const remote: PostgresSql = (pass) => pass({ type, form: asText, sql: text });
      const reprinted = bridge(context, { name: 'vector output', type, rare: true, remote });
      return sql`CASE WHEN ${isIrregular(text)} THEN ${reprinted} ELSE ${text} END`;
    });
  },
};

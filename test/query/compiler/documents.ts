/** Random JSON documents, and random expressions that search them. Few keys and values are used, so that many match. */

export const quote = (text) => `'${text.replaceAll("'", "''")}'`;

const keys = ['a', 'a', 'b', 'b', 'c1', '0', 'a, "b": ', 'é'];
const plainKeys = ['a', 'a', 'b', 'b', 'c1', 'é'];
const numbers = [
  '0',
  '1',
  '1.0',
  '1.50',
  '1.5',
  '-2',
  '10',
  '0.0000001',
  '1.00000000000000000001',
  '12345678901234567890123',
];
const strings = ['a', 'b', '', '1.5', '[x', 'x, y', 'x,y', ': ', '"a": 1', '}]', 'é\n', '\u001f', '\\'];
const scalars = [
  ...numbers,
  ...strings.map((text) => JSON.stringify(text)),
  'true',
  'false',
  'null',
  'null',
  '1',
  '"a"',
];

export class Documents {
  constructor(private readonly random) {}

  /** The spacing and the repeated keys matter only to the type json. */
  value(depth, kind = this.random.pick(depth > 0 ? ['scalar', 'object', 'object', 'array'] : ['scalar'])) {
    const { random } = this;
    if (kind === 'scalar') return random.pick(scalars);
    const space = random.pick(['', '', ' ', '\n ']);
    const label = () => (kind === 'object' ? `${JSON.stringify(random.pick(keys))}${space}:${space}` : '');
    const items = Array.from({ length: random.below(4) }, () => label() + this.value(depth - 1)).join(`${space},`);
    return kind === 'object' ? `{${space}${items}}` : `[${items}${space}]`;
  }

  table() {
    const deep = `${'[{"a": '.repeat(7)}1.50${'}]'.repeat(7)}`;
    const special = [
      deep,
      `{"a": ${deep}, "b": [1.50]}`,
      `{"a": {"a": ${deep}, "b": 1}}`,
      ' {"\\u0061": -0, "b": 1e2}',
    ];
    const rows = Array.from({ length: 150 }, (_, row) =>
      this.value(3, ['object', 'object', 'array', undefined][row % 4]),
    );
    const lists = Array.from({ length: 30 }, () => `[${this.value(1, 'object')}, ${this.value(2, 'object')}]`);
    const values = [...special, ...rows, ...lists, ...lists.map((list) => `{"a": ${list}}`)].map(quote);
    return `CREATE TABLE documents AS SELECT id::int, text::jsonb AS doc, text::json AS raw,
      (ARRAY['a', 'b', '0', NULL])[1 + id % 4] AS name FROM unnest(ARRAY[${values}, NULL]) WITH ORDINALITY u(text, id);`;
  }

  /** A column, or a part of it. */
  part(column, steps = this.random.below(3)) {
    return steps === 0 ? column : `(${this.part(column, steps - 1)} -> ${this.step()})`;
  }

  step() {
    return this.random.pick([...keys.map(quote), ...plainKeys.map(quote), '0', '1', '-1', 'name']);
  }

  keyList() {
    return quote(`{${this.random.pick(plainKeys)},${this.random.pick([...plainKeys, '0', '-1'])}}`);
  }

  path(start, depth) {
    const { random } = this;
    const member = () => `."${random.pick(plainKeys)}"`;
    const steps = [member, member, () => `${member()}[*]`, () => random.pick(['[*]', '[0]', '[last]'])];
    const filter = depth > 0 && random.below(2) ? ` ? (${this.predicate('@', depth - 1)})` : '';
    return `${start}${start === '@' && random.below(3) === 0 ? '' : random.pick(steps)()}${filter}${random.below(4) ? '' : member()}`;
  }

  predicate(start, depth) {
    const { random } = this;
    const literal = () => random.pick(['1', '1.5', '-2', '"a"', '"x,y"', 'true', 'null']);
    const comparison = () => `${this.path(start, depth)} ${random.pick(['==', '!=', '<', '>='])} ${literal()}`;
    return random.pick([
      comparison,
      comparison,
      () => `!(${comparison()})`,
      () => `${comparison()} ${random.pick(['&&', '||'])} ${comparison()}`,
      () => `exists(${this.path(start, depth)})`,
      () => `${this.path(start, 0)} starts with "x"`,
    ])();
  }

  /** One expression of each kind. None of them raises an error. */
  expressions() {
    const { random } = this;
    const [doc, raw] = [() => this.part('doc'), () => this.part('raw', random.below(2))];
    const when = (kind, json, write) => `CASE WHEN jsonb_typeof(${json}) = '${kind}' THEN ${write(json)} END`;
    return [
      ...[doc, raw].flatMap((json) => [
        `${json()} -> ${this.step()}`,
        `${json()} ->> ${this.step()}`,
        `${json()} ${random.pick(['#>', '#>>'])} ${this.keyList()}`,
      ]),
      `doc[${quote(random.pick(plainKeys))}][${random.pick(['0', "'b'"])}]`,
      `${doc()} ->> ${this.step()} = ${quote(random.pick(['a', '1', 'true']))}`,
      `jsonb_typeof(${doc()})`,
      when('array', doc(), (json) => `jsonb_array_length(${json})`),
      when('number', doc(), (json) => `${json}::float8`),
      `${doc()} ? ${random.pick([...plainKeys.map(quote), 'name'])}`,
      `${doc()} ${random.pick(['?|', '?&'])} ${this.keyList()}`,
      ...[0, 1, 1, 2].map((depth) => `${doc()} @> ${quote(this.value(depth))}`),
      `${doc()} @? ${quote(this.path('$', 1))}`,
      `${random.pick(['JSON_EXISTS', 'JSON_QUERY'])}(doc, ${quote(this.path('$', 1))})`,
      ...['text', random.pick(['int', 'float8', 'bool', 'date'])].map(
        (type) =>
          `JSON_VALUE(${random.pick(['doc', 'raw'])}, ${quote(this.path('$', random.below(2)))} RETURNING ${type})`,
      ),
      `doc @@ ${quote(this.predicate('$', 1))}`,
      `jsonb_path_query_${random.pick(['first', 'array'])}(doc, ${quote(this.path('$', 1))})`,
    ];
  }

  /** One query for each set-returning function, on the rows that it accepts. */
  setQueries() {
    const { random } = this;
    const query = (type, kind, call) => {
      const json = this.part(type === 'json' ? 'raw' : 'doc', random.below(2));
      return `SELECT id, s.* FROM documents, ${call(json)} WHERE ${type}_typeof(${json}) = '${kind}' ORDER BY id, ordinality`;
    };
    const functions = {
      array_elements: 'array',
      array_elements_text: 'array',
      object_keys: 'object',
      each: 'object',
      each_text: 'object',
    };
    const columns = `a text, b ${random.pick(['text', 'jsonb', 'json'])}, c1 varchar(1000)`;
    return [
      ...['json', 'jsonb'].flatMap((type) =>
        Object.entries(functions).map(([name, kind]) =>
          query(type, kind, (json) => `${type}_${name}(${json}) WITH ORDINALITY s`),
        ),
      ),
      query('jsonb', 'object', (json) => `ROWS FROM (jsonb_to_record(${json}) AS (${columns})) WITH ORDINALITY s`),
      query('jsonb', 'object', (json) => `jsonb_path_query(${json}, ${quote(this.path('$', 1))}) WITH ORDINALITY s`),
      `SELECT id, s.* FROM documents, ROWS FROM (jsonb_to_recordset(doc -> 'a') AS (${columns})) WITH ORDINALITY s
        WHERE id > 184 ORDER BY id, ordinality`,
    ];
  }
}

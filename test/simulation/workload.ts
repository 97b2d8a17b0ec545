import { sparse } from './dump.ts';
import { ancestorsOf, archiveSchema, treeOf } from './state.ts';

// Every table has an `id` that is never renamed or dropped. Ids fall into slots, and a partition takes one slot.
const slots = [0, 1, 2, 3];
const slotSize = 1_000_000;
const boundOf = (slot) => `FOR VALUES FROM (${slot * slotSize}) TO (${(slot + 1) * slotSize})`;
const slotOf = ({ bound }) => (/\d+/.test(bound) ? Number(/\d+/.exec(bound)[0]) / slotSize : undefined);

const columns = 'id integer PRIMARY KEY, amount integer, note text, status public.status';
const fill = (table, first, rows) => `INSERT INTO ${table}
  SELECT n % 2 * ${slotSize} + n, n, 'n' || n || repeat('.', 40), (enum_range(NULL::public.status))[n % 3 + 1]
  FROM generate_series(${first}, ${first + rows - 1}) n`;
const partitioned = (name) => `CREATE TABLE ${name} (${columns}) PARTITION BY RANGE (id);
  CREATE TABLE ${name}0 PARTITION OF ${name} ${boundOf(0)} ${sparse};
  CREATE TABLE ${name}1 PARTITION OF ${name} ${boundOf(1)} ${sparse}`;

export const initialSchema = `
  CREATE SCHEMA live; CREATE SCHEMA staging; CREATE SCHEMA ${archiveSchema};
  CREATE TYPE public.status AS ENUM ('new', 'paid', 'sent'); CREATE TYPE public.mood AS ENUM ('sent', 'glad', 'new');
  CREATE TABLE ${archiveSchema}.log (${columns}) ${sparse}; ${fill(`${archiveSchema}.log`, 1, 12)};
  ${partitioned(`${archiveSchema}.trail`)}; ${fill(`${archiveSchema}.trail`, 100, 10)};
  CREATE TABLE live.orders (${columns}) ${sparse}; ${fill('live.orders', 200, 20)};
  CREATE TABLE staging.orders (${columns}) ${sparse}; ${fill('staging.orders', 300, 5)};
  ${partitioned('live.events')}; ${fill('live.events', 400, 12)};
  CREATE TABLE staging.recent () INHERITS (staging.orders) ${sparse}; ${fill('staging.recent', 500, 5)};
  GRANT USAGE ON SCHEMA live, staging, ${archiveSchema} TO reader;
  GRANT SELECT ON ALL TABLES IN SCHEMA live, staging, ${archiveSchema} TO reader`;

/** Past this many tables none is created, and below half of it none is dropped. */
const mostTables = 12;

const bare = (name) => name.split('.').at(-1);
const isArchive = ({ schema }) => schema === archiveSchema;
const isTable = ({ kind }) => kind !== 'm';
const isRoot = (table) => isTable(table) && table.parents.length === 0;
const shapeOf = (table) => String(table.columns.map(({ name, type }) => `${name} ${type}`).sort());

/** The choices that changes share, among the objects that the source has now. */
export class Chooser {
  private serial = 1000;

  /** Each change is chosen with its own `random`, from the source's current state. */
  from(state, random) {
    this.random = random;
    this.enums = state.enums;
    this.schemas = state.schemas.filter((name) => name !== 'public' && name !== archiveSchema);
    this.tables = state.tables.filter(({ name }) => name !== 'public.tick');
    return this;
  }

  /** Throws `NothingFits` rather than return nothing. */
  among(items) {
    if (items.length === 0) throw new NothingFits();
    return this.random.pick(items);
  }

  twoAmong(items) {
    const first = this.among(items);
    return [first, this.among(items.filter((item) => item !== first))];
  }

  table(fits = isTable) {
    return this.among(this.tables.filter(fits));
  }

  /** The columns that can be altered at this table. */
  columnsOf(table) {
    return table.columns.filter(({ name, inherited }) => name !== 'id' && !inherited);
  }

  childrenOf(table) {
    return this.tables.filter(({ parents }) => parents.includes(table.name));
  }

  freeSlot(parent) {
    const taken = this.childrenOf(parent).map(slotOf);
    return this.among(slots.filter((slot) => !taken.includes(slot)));
  }

  newName(prefix) {
    return `${prefix}${this.serial++}`;
  }

  /** A name for one more table, if there is room for it. */
  newTable(schema) {
    if (this.tables.length >= mostTables) throw new NothingFits();
    return `${schema}.${this.newName('t')}`;
  }

  /** An unused id that a table with rows of its own can hold. */
  newId(table) {
    const bounds = [table, ...ancestorsOf(this.tables, table)].map(slotOf);
    return (bounds.find((slot) => slot !== undefined) ?? this.random.pick(slots)) * slotSize + this.serial++;
  }

  value({ type, labels }) {
    if (this.random.oneIn(8)) return 'NULL';
    if (labels) return `'${this.random.pick(labels).label}'`;
    return type === 'text' ? `'n${this.random.below(1000)}${'.'.repeat(40)}'` : this.random.below(1000);
  }

  row(table, id) {
    return `(${table.columns.map((column) => (column.name === 'id' ? id : this.value(column)))})`;
  }

  someRows() {
    const modulus = 2 + this.random.below(6);
    return `id % ${modulus} = ${this.random.below(modulus)}`;
  }
}

export class NothingFits extends Error {}

/** Each gives SQL for one transaction. */
export const writes = {
  insert(choose) {
    const table = choose.table(({ kind, allRows }) => kind === 'r' && allRows.length < 30);
    const rows = Array.from({ length: 1 + choose.random.below(6) }, () => choose.row(table, choose.newId(table)));
    return `INSERT INTO ${table.name} VALUES ${rows}`;
  },
  update(choose) {
    const table = choose.table();
    const column = choose.among(table.columns.filter(({ name }) => name !== 'id'));
    return `UPDATE ${table.name} SET ${column.name} = ${choose.value(column)} WHERE ${choose.someRows()}`;
  },
  delete: (choose) => `DELETE FROM ${choose.table().name} WHERE ${choose.someRows()}`,
  'update or delete one row'(choose) {
    const table = choose.table(({ kind }) => kind === 'r');
    const column = choose.among(table.columns.filter(({ name }) => name !== 'id'));
    const update = `UPDATE ONLY ${table.name} SET ${column.name} = ${choose.value(column)}`;
    return `${choose.random.oneIn(3) ? `DELETE FROM ONLY ${table.name}` : update} WHERE id = ${choose.among(table.allRows).id}`;
  },
  /** In a partitioned table, the row may move to another partition. */
  'change a key'(choose) {
    const root = choose.table(isRoot);
    const tree = treeOf(choose.tables, root).filter(({ kind }) => kind === 'r');
    const { id } = choose.among(tree.flatMap(({ allRows }) => allRows));
    return `UPDATE ${root.name} SET id = ${choose.newId(choose.among(tree))} WHERE id = ${id}`;
  },
  /** The ids are those that the archives began with, so some have been deleted since. */
  'bring a key back'(choose) {
    const table = choose.table((table) => isArchive(table) && isRoot(table));
    const number = (table.kind === 'p' ? 100 : 1) + choose.random.below(10);
    return `INSERT INTO ${table.name} VALUES ${choose.row(table, (number % 2) * slotSize + number)}`;
  },
};

/** `rename(from, to)` gives SQL. The result can be undone, as can all changes that return `{ sql, undo }`. */
function renaming(rename, from, to) {
  return { sql: rename(from, to), undo: rename(to, from) };
}

function swapping(rename, first, second) {
  const sql = [rename(first, 'spare'), rename(second, first), rename('spare', second)].join('; ');
  return { sql, undo: sql };
}

const renameSchema = (from, to) => `ALTER SCHEMA ${from} RENAME TO ${to}`;
const renameTable = (schema) => (from, to) => `ALTER TABLE ${schema}.${from} RENAME TO ${to}`;
const renameColumn = (table) => (from, to) => `ALTER TABLE ${table.name} RENAME ${from} TO ${to}`;
const renameType = (from, to) => `ALTER TYPE public.${from} RENAME TO ${to}`;
const renameLabel = (type) => (from, to) => `ALTER TYPE ${type.name} RENAME VALUE '${from}' TO '${to}'`;

const renames = {
  'rename a schema': (choose) => renaming(renameSchema, choose.among(choose.schemas), choose.newName('s')),
  'swap schemas': (choose) => swapping(renameSchema, ...choose.twoAmong(choose.schemas)),
  'rename a table'(choose) {
    const { schema, name } = choose.table(() => true);
    return renaming(renameTable(schema), bare(name), choose.newName('t'));
  },
  'swap tables'(choose) {
    const first = choose.table();
    // An archive goes by its name, so only archives that play the same part are swapped.
    const isAlike = (table) => table.kind === first.kind && String(table.parents) === String(first.parents);
    const second = choose.table(
      (table) => table !== first && table.schema === first.schema && (!isArchive(table) || isAlike(table)),
    );
    return swapping(renameTable(first.schema), bare(first.name), bare(second.name));
  },
  'move a table to another schema'(choose) {
    const { schema, name } = choose.table((table) => !isArchive(table));
    const move = (from, to) => `ALTER TABLE ${from}.${bare(name)} SET SCHEMA ${to}`;
    return renaming(move, schema, choose.among(choose.schemas.filter((other) => other !== schema)));
  },
  'rename a column'(choose) {
    const table = choose.table(isRoot);
    return renaming(renameColumn(table), choose.among(choose.columnsOf(table)).name, choose.newName('c'));
  },
  'swap columns'(choose) {
    const table = choose.table(isRoot);
    return swapping(renameColumn(table), ...choose.twoAmong(choose.columnsOf(table).map(({ name }) => name)));
  },
  'rename a type': (choose) => renaming(renameType, bare(choose.among(choose.enums).name), choose.newName('e')),
  'swap types': (choose) => swapping(renameType, ...choose.twoAmong(choose.enums.map(({ name }) => bare(name)))),
  'rename an enum label'(choose) {
    const type = choose.among(choose.enums);
    return renaming(renameLabel(type), choose.among(type.labels).label, choose.newName('l'));
  },
  'swap enum labels'(choose) {
    const type = choose.among(choose.enums);
    return swapping(renameLabel(type), ...choose.twoAmong(type.labels.map(({ label }) => label)));
  },
};

const columnChanges = {
  'add an enum label'(choose) {
    const { name, labels } = choose.among(choose.enums);
    return `ALTER TYPE ${name} ADD VALUE '${choose.newName('l')}' BEFORE '${choose.among(labels).label}'`;
  },
  'add a column'(choose) {
    const table = choose.table((table) => isTable(table) && !table.bound && table.columns.length < 6);
    const enums = choose.enums.map(({ name, labels }) => ({ type: name, labels }));
    const column = choose.among([{ type: 'integer' }, { type: 'text' }, ...enums]);
    const value = choose.random.oneIn(2) ? 'NULL' : choose.value(column);
    return `ALTER TABLE ${table.name} ADD ${choose.newName('c')} ${column.type} DEFAULT ${value}`;
  },
  'drop a column'(choose) {
    const table = choose.table((table) => isTable(table) && choose.columnsOf(table).length > 1);
    return `ALTER TABLE ${table.name} DROP ${choose.among(choose.columnsOf(table)).name}`;
  },
  'retype a column'(choose) {
    const table = choose.table(isRoot);
    const { name, type } = choose.among(choose.columnsOf(table));
    const targets = { integer: ['bigint', 'text', `integer USING ${name} + 1`], bigint: ['integer', 'text'] };
    return `ALTER TABLE ${table.name} ALTER ${name} TYPE ${choose.among(targets[type] ?? [`text USING ${name} || '!'`])}`;
  },
};

const grant = (name) => `GRANT SELECT ON ${name} TO reader`;
const revoke = (name) => `REVOKE SELECT ON ${name} FROM reader`;

const tableChanges = {
  'create a table'(choose) {
    const model = choose.table();
    const name = choose.newTable(model.schema);
    const isPartitioned = choose.random.oneIn(3);
    const create = `CREATE TABLE ${name} (LIKE ${model.name} INCLUDING INDEXES)`;
    const layout = isPartitioned
      ? `PARTITION BY RANGE (id); CREATE TABLE ${name}d PARTITION OF ${name} DEFAULT ${sparse}`
      : sparse;
    return `${create} ${layout}; INSERT INTO ${name} VALUES ${choose.row(model, choose.newId(model))}; ${grant(name)}`;
  },
  'drop a table'(choose) {
    const { name, kind } = choose.table(() => choose.tables.length > mostTables / 2);
    return `DROP ${kind === 'm' ? 'MATERIALIZED VIEW' : 'TABLE'} ${name} CASCADE`;
  },
  'replace a table with a copy'(choose) {
    const { schema, name } = choose.table((table) => isRoot(table) && choose.childrenOf(table).length === 0);
    return `CREATE TABLE ${schema}.spare (LIKE ${name} INCLUDING INDEXES) ${sparse};
      INSERT INTO ${schema}.spare SELECT * FROM ${name} WHERE NOT ${choose.someRows()};
      DROP TABLE ${name} CASCADE; ${renameTable(schema)('spare', bare(name))}; ${grant(name)}`;
  },
  truncate: (choose) => `TRUNCATE ${choose.table().name}`,
  vacuum: (choose) => `VACUUM (FREEZE ${choose.random.oneIn(2)}) ${choose.table().name}`,
  'vacuum full': (choose) => `VACUUM FULL ${choose.table(() => true).name}`,
  'create a materialized view'(choose) {
    const name = choose.newTable(choose.among(choose.schemas));
    return `CREATE MATERIALIZED VIEW ${name} AS SELECT id FROM ${choose.table().name}; ${grant(name)}`;
  },
  'refresh a materialized view'(choose) {
    const { name } = choose.table(({ kind }) => kind === 'm');
    return `REFRESH MATERIALIZED VIEW ${name} WITH ${choose.random.oneIn(4) ? 'NO' : ''} DATA`;
  },
};

/** A table that could become a child of `parent`. Archives and other tables are not mixed in one tree. */
function childFor(choose, parent, fits) {
  const isApart = (table) => !treeOf(choose.tables, table).includes(parent);
  const isAlike = (table) => isArchive(table) === isArchive(parent) && shapeOf(table) === shapeOf(parent);
  return choose.table((table) => isRoot(table) && isApart(table) && isAlike(table) && fits(table));
}

const treeChanges = {
  'create a partition'(choose) {
    const parent = choose.table(({ kind, bound }) => kind === 'p' && !bound);
    const name = choose.newTable(parent.schema);
    const create = `CREATE TABLE ${name} PARTITION OF ${parent.name} ${boundOf(choose.freeSlot(parent))} ${sparse}`;
    return choose.random.oneIn(2) ? create : `${create}; ${grant(name)}`;
  },
  'attach a partition'(choose) {
    const parent = choose.table(({ kind, bound }) => kind === 'p' && !bound);
    const { name } = childFor(choose, parent, () => true);
    const slot = choose.freeSlot(parent);
    return {
      sql: `DELETE FROM ${name} WHERE id / ${slotSize} <> ${slot};
        ALTER TABLE ${parent.name} ATTACH PARTITION ${name} ${boundOf(slot)}`,
      undo: `ALTER TABLE ${parent.name} DETACH PARTITION ${name}`,
    };
  },
  'detach a partition'(choose) {
    const { name, parents, bound } = choose.table((table) => table.bound);
    return {
      sql: `ALTER TABLE ${parents[0]} DETACH PARTITION ${name}`,
      undo: `ALTER TABLE ${parents[0]} ATTACH PARTITION ${name} ${bound}`,
    };
  },
  'create a child table'(choose) {
    const parent = choose.table((table) => table.kind === 'r' && !table.bound && !isArchive(table));
    const name = choose.newTable(parent.schema);
    return `CREATE TABLE ${name} () INHERITS (${parent.name}) ${sparse};
      INSERT INTO ${name} VALUES ${choose.row(parent, choose.newId(parent))}; ${grant(name)}`;
  },
  inherit(choose) {
    const parent = choose.table((table) => table.kind === 'r' && !table.bound && !isArchive(table));
    const { name } = childFor(choose, parent, ({ kind }) => kind === 'r');
    return { sql: `ALTER TABLE ${name} INHERIT ${parent.name}`, undo: `ALTER TABLE ${name} NO INHERIT ${parent.name}` };
  },
  disinherit(choose) {
    const { name, parents } = choose.table((table) => table.parents.length > 0 && !table.bound);
    return `ALTER TABLE ${name} NO INHERIT ${parents[0]}`;
  },
};

const accessChanges = {
  revoke(choose) {
    const { name } = choose.table(({ granted }) => granted);
    return { sql: revoke(name), undo: grant(name) };
  },
  grant: (choose) => grant(choose.table(({ granted }) => !granted).name),
  'grant all that cannot be read'(choose) {
    choose.table(({ isReadable }) => !isReadable);
    return grant(choose.tables.filter(({ isReadable }) => !isReadable).map(({ name }) => name));
  },
  'grant only the parent'(choose) {
    const parent = choose.table(({ kind }) => kind === 'p');
    return `${revoke(treeOf(choose.tables, parent).map(({ name }) => name))}; ${grant(parent.name)}`;
  },
  'grant only some columns'(choose) {
    const table = choose.table((table) => isRoot(table) && !isArchive(table) && choose.childrenOf(table).length === 0);
    const column = choose.among(choose.columnsOf(table));
    const sql = `${revoke(table.name)}; GRANT SELECT (id, ${column.name}) ON ${table.name} TO reader`;
    return { sql, undo: grant(table.name) };
  },
  'set a policy'(choose) {
    const { name } = choose.table();
    return {
      sql: `ALTER TABLE ${name} ENABLE ROW LEVEL SECURITY; DROP POLICY IF EXISTS visible ON ${name};
        CREATE POLICY visible ON ${name} USING (NOT ${choose.someRows()})`,
      undo: `ALTER TABLE ${name} DISABLE ROW LEVEL SECURITY`,
    };
  },
  'turn row-level security off': (choose) =>
    `ALTER TABLE ${choose.table(({ rowSecurity }) => rowSecurity).name} DISABLE ROW LEVEL SECURITY`,
};

/** DDL and maintenance. Each gives SQL for one transaction, or `{ sql, undo }`. */
export const alterations = { ...renames, ...columnChanges, ...tableChanges, ...treeChanges, ...accessChanges };

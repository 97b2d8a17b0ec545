import { total } from '../../../collections/total.ts';
import { required } from '../../compiler/unsupported.ts';
import type { PushedSubquery } from '../../planner/pushdown/subqueries.ts';
import { storedTable } from '../../planner/stored-tables.ts';
import type { Execution } from '../execution.ts';
import { plannerSchema } from '../planning.ts';

/** About how long it takes to copy a table into Postgres and to index it. */
const copyMilliseconds = { perTable: 30, perRow: 0.003 };

/** Postgres scans a table of this many rows about as fast as DuckDB can be asked. */
const smallTableRows = 20_000;

/** The first runs are slow for other reasons, and say nothing about how many will follow. */
const uncountedRuns = 2;

/** After this many runs, the statement is taken to ask once for each row that it has been handed. */
const runsBeforeForecast = 30;

const indexQuery = `
  SELECT 1 FROM json_to_recordset($1) AS wanted (id oid, names name[])
  JOIN pg_catalog.pg_index ON indrelid = id AND indpred IS NULL
  JOIN pg_catalog.pg_attribute ON (attrelid, attnum) = (id, indkey[0]) AND attname = ANY (names) LIMIT 1`;

/**
 * Notices when a statement asks DuckDB about the same tables again and again, as a function does that is called for
 * every row. Each question costs milliseconds, where a lookup in an indexed copy costs microseconds. The tables are copied
 * once the questions have cost as much as the copy will, or are forecast to.
 */
export class Lookups {
  /** By the OIDs of the tables. Dynamic SQL makes another subquery each time. */
  private readonly spent = new Map<string, { runs: number; milliseconds: number; isJudged: boolean }>();

  private outerRows = 0;

  constructor(private readonly execution: Execution) {}

  /** Notes the size of a result that the statement reads only once, and whose rows may each lead to a lookup. */
  expect(rows: number): void {
    this.outerRows = Math.max(this.outerRows, rows);
  }

  /** Counts one run of a subquery, and returns whether its tables should now be copied. */
  async noteRun({ tables, isCorrelated }: PushedSubquery, milliseconds: number): Promise<boolean> {
    const key = [...tables.keys()].join();
    const spent = this.spent.get(key) ?? { runs: 0, milliseconds: 0, isJudged: false };
    this.spent.set(key, spent);
    spent.runs++;
    if (spent.runs <= uncountedRuns || spent.isJudged) return false;
    spent.milliseconds += milliseconds;

    const { replica } = this.execution;
    const [schema, catalog] = [plannerSchema(replica), await replica.catalog()];
    const rows = total(
      [...tables.keys()].map((id) => storedTable(schema, required(catalog.relation(id)))),
      'rows',
    );
    const expectedRuns = spent.runs < runsBeforeForecast ? spent.runs : Math.max(spent.runs, this.outerRows);
    const forecast = (spent.milliseconds * expectedRuns) / spent.runs;
    if (forecast < tables.size * copyMilliseconds.perTable + rows * copyMilliseconds.perRow) return false;
    spent.isJudged = true;
    // Postgres may turn a correlated subquery into a join. A function without an index would scan the copy in each call.
    if (isCorrelated || rows <= smallTableRows) return true;
    const wanted = [...tables].map(([id, names]) => ({ id, names: [...names] }));
    return (await replica.postgres.inspect(indexQuery, [JSON.stringify(wanted)])).length > 0;
  }
}

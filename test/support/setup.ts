import { startPostgres } from '../../scripts/postgres.ts';

/** One Postgres serves the whole run; each test file makes its own databases in it. */
export default async function setup(project) {
  const cluster = await startPostgres({ max_connections: '200' });
  project.provide('postgresUrl', cluster.url);
  return cluster.stop;
}

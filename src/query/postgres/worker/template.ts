// `npm run build` runs this script. It makes the files that every instance starts from, because initdb takes seconds.
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { serialize } from 'node:v8';
import { type Extensions, PGlite } from '@electric-sql/pglite';
import { loadableExtensions } from '../../../replica/definitions.ts';
import { canonicalSettings } from '../../../types/stored.ts';
import { builtInRowsFile, builtInRowsQuery } from '../../catalog/rows.ts';
import { dataFolder, readFiles } from './files.ts';

const target = new URL('./template.bin', import.meta.url);
const stampFile = new URL('./template.stamp', import.meta.url);

const setCanonical = Object.entries(canonicalSettings)
  .map(([name, value]) => `SET ${name} = '${value}'`)
  .join(' ');
const canonicalFunctions = `CREATE FUNCTION tarndb.canonical_text(anyelement) RETURNS text LANGUAGE sql STABLE STRICT
  ${setCanonical} AS $$ SELECT pg_catalog.format('%s', $1) $$;
  ALTER FUNCTION tarndb.pushed_rows ${setCanonical}`;

// The ICU collations that a source is sure to have: each language, alone and with its main region.
const letters = [...'abcdefghijklmnopqrstuvwxyz'];
const languages = Intl.Collator.supportedLocalesOf(letters.flatMap((first) => letters.map((second) => first + second)));
const regional = languages.map((language) => `${language}-${new Intl.Locale(language).maximize().region}`);
const collations = [...languages, ...regional, 'en-GB', 'pt-PT']
  .filter((tag) => /^[a-z]{2}\b/.test(tag))
  .map((tag) => `CREATE COLLATION pg_catalog."${tag}-x-icu" (PROVIDER = icu, LOCALE = '${tag}')`);

const scripts = ['template.sql', 'stand-ins.sql', 'bridge.sql', 'pushdown.sql'].map((name) =>
  readFileSync(new URL(`../../../../src/query/postgres/worker/${name}`, import.meta.url), 'utf8'),
);
const sql = [...scripts, canonicalFunctions, 'SET icu_validation_level = disabled', ...new Set(collations)].join(';\n');

/** pgvector installs from one script. Every instance would copy these dozens of others and never read them. */
const vectorUpgrade = /\/vector--[\d.]+--[\d.]+\.sql$/;

async function build(): Promise<Buffer> {
  const extensions: Extensions = {};
  for (const name of loadableExtensions.map((extension) => extension.replace('-', '_'))) {
    const module = name === 'vector' ? '@electric-sql/pglite-pgvector' : `@electric-sql/pglite/contrib/${name}`;
    extensions[name] = (await import(module))[name];
  }
  const pglite = await PGlite.create({
    extensions,
    initDbStartParams: ['--wal-segsize=1', '--no-data-checksums', '--set=wal_recycle=off'],
  });
  await pglite.exec(sql);
  for (const command of ['DROP DATABASE template0', 'DROP DATABASE template1', 'VACUUM (FREEZE, ANALYZE)']) {
    await pglite.exec(command);
  }
  const { rows } = await pglite.query<{ rows: string }>(builtInRowsQuery);
  writeFileSync(builtInRowsFile, String(rows[0]?.rows));
  const { FS } = pglite.Module;
  await pglite.close();

  const files = readFiles(FS, dataFolder);
  const stock = (await PGlite.create({ noInitDb: true })).Module.FS;
  for (const folder of ['lib', 'share']) {
    for (const [path, bytes] of readFiles(FS, `${PGlite.paths.PG_ROOT}/${folder}`)) {
      if (vectorUpgrade.test(path)) continue;
      if (!bytes || !stock.analyzePath(path).exists) files.set(path, bytes);
    }
  }
  return serialize(files);
}

const inputs = [sql, builtInRowsQuery, loadableExtensions.join(), readFileSync(new URL(import.meta.url))];
inputs.push(readFileSync(new URL(import.meta.resolve('@electric-sql/pglite/pglite.wasm'))));
inputs.push(readFileSync(new URL('vector.tar.gz', import.meta.resolve('@electric-sql/pglite-pgvector'))));
const stamp = inputs.reduce((hash, input) => hash.update(input), createHash('sha256')).digest('hex');

if (!existsSync(stampFile) || readFileSync(stampFile, 'utf8') !== stamp) {
  const partial = new URL(`${target}.${process.pid}`);
  writeFileSync(partial, await build());
  renameSync(partial, target);
  writeFileSync(stampFile, stamp);
}
// PGlite leaves timers behind.
process.exit(0);

import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import {
  chmodSync,
  copyFileSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { serialize } from 'node:v8';
import { gzipSync } from 'node:zlib';
import { inject } from 'postject';

// Builds build/tarndb, a copy of the running Node with the built package and its dependencies embedded in it. The
// binary's entry point is unpack.cjs.
process.chdir(fileURLToPath(new URL('..', import.meta.url)));

/** The binary leaves out source maps, TypeScript, and the two of parquet-wasm's three builds that we do not import. */
const neverLoaded = /\.(map|[cm]?ts)$|\/parquet-wasm\/(esm|bundler)\//;

/** Lists a package's files. It skips nested packages, because `npm ls` lists those separately. */
function filesIn(folder: string): string[] {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    if (entry.isDirectory()) return entry.name === 'node_modules' ? [] : filesIn(join(folder, entry.name));
    return neverLoaded.test(join(folder, entry.name)) ? [] : [join(folder, entry.name)];
  });
}

const [, ...packages] = `${execFileSync('npm', ['ls', '--omit=dev', '--all', '--parseable'])}`.trim().split('\n');
const folders = ['bin', 'dist', ...packages.map((folder) => relative('.', folder))];
const archive = serialize(
  ['package.json', 'LICENSE', ...folders.flatMap(filesIn)].map((path) => [path, gzipSync(readFileSync(path))]),
);
const { version } = JSON.parse(readFileSync('package.json', 'utf8'));

const work = 'build/work';
const [blob, program] = [join(work, 'blob'), join(work, 'tarndb')];
const assets = { archive: join(work, 'archive'), name: join(work, 'name') };
mkdirSync(work, { recursive: true });
writeFileSync(assets.archive, archive);
writeFileSync(assets.name, `${version}-${createHash('sha256').update(archive).digest('hex').slice(0, 16)}`);
const config = { main: 'scripts/unpack.cjs', output: blob, assets, disableExperimentalSEAWarning: true };
writeFileSync(join(work, 'sea.json'), JSON.stringify(config));
execFileSync(process.execPath, ['--experimental-sea-config', join(work, 'sea.json')], { stdio: 'pipe' });

copyFileSync(process.execPath, program);
chmodSync(program, 0o755);
if (process.platform === 'darwin') execFileSync('codesign', ['--remove-signature', program]);
await inject(program, 'NODE_SEA_BLOB', readFileSync(blob), {
  sentinelFuse: 'NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2',
  machoSegmentName: 'NODE_SEA',
});
if (process.platform === 'darwin') execFileSync('codesign', ['--sign', '-', program]);
renameSync(program, 'build/tarndb');
rmSync(work, { recursive: true });
console.log('Built build/tarndb');

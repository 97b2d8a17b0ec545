// This is the single binary's entry point. Native libraries and workers can only be loaded from files, so the binary
// unpacks itself into a cache folder on first use and runs from there.
const fs = require('node:fs');
const { createRequire } = require('node:module');
const { homedir, tmpdir } = require('node:os');
const { dirname, join, resolve } = require('node:path');
const sea = require('node:sea');
const { deserialize } = require('node:v8');
const { gunzipSync } = require('node:zlib');

function unpackIn(cache) {
  fs.mkdirSync(cache, { recursive: true, mode: 0o700 });
  // Anyone who can write to the cache could make this user run their code.
  const { uid, mode } = fs.lstatSync(cache);
  if (uid !== process.getuid() || mode & 0o022) throw new Error(`others can write to ${cache}`);
  const folder = join(cache, sea.getAsset('name', 'utf8'));
  if (fs.existsSync(folder)) return folder;
  const draft = fs.mkdtempSync(`${folder}.`);
  try {
    for (const [path, bytes] of deserialize(Buffer.from(sea.getRawAsset('archive')))) {
      fs.mkdirSync(dirname(join(draft, path)), { recursive: true });
      fs.writeFileSync(join(draft, path), gunzipSync(bytes));
    }
    fs.renameSync(draft, folder);
  } catch (error) {
    // Another process may have finished unpacking first.
    if (!fs.existsSync(folder)) throw error;
  } finally {
    fs.rmSync(draft, { recursive: true, force: true });
  }
  return folder;
}

function unpack() {
  const caches = [
    () => resolve(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'tarndb'),
    () => join(tmpdir(), `tarndb-${process.getuid()}`),
  ];
  const causes = [];
  for (const cache of caches) {
    try {
      return unpackIn(cache());
    } catch (error) {
      causes.push(error.message);
    }
  }
  console.error(
    `Cannot unpack tarndb: ${causes.join('; ')}.\nSet XDG_CACHE_HOME to a folder that only you can write to.`,
  );
  process.exit(1);
}

const entry = join(unpack(), 'bin/tarndb');
createRequire(entry)(entry);

// The process that runs syncs for the simulation, which sets its clock and performs its storage operations.
// It is plain JavaScript because it is killed and started again often, and so has to start quickly.
import { syncBuiltinESMExports } from 'node:module';
import os from 'node:os';
import timers from 'node:timers/promises';

const [folder, hostname] = process.argv.slice(2);

let clockOffset = 0;
const RealDate = Date;
globalThis.Date = class extends RealDate {
  constructor(...parts) {
    super(...(parts.length > 0 ? parts : [Date.now()]));
  }

  static now() {
    return RealDate.now() + clockOffset;
  }
};

let pausedFor = 0;
const now = performance.now.bind(performance);
performance.now = () => now() + pausedFor;

// Waits are twenty times shorter, so that retries cost little and a short sync renews its lease as a long one would.
const { setTimeout } = timers;
timers.setTimeout = (delay, ...rest) => setTimeout(delay / 20, ...rest);
os.hostname = () => hostname;
syncBuiltinESMExports();

const { LocalStore } = await import('../../dist/storage/local.js');
const { StorageError } = await import('../../dist/storage/store.js');
const { Follower } = await import('../../dist/sync/slot/follower.js');
const { sync } = await import('../../dist/sync/sync.js');
const { Upkeep } = await import('../../dist/sync/upkeep.js');

const waiting = new Map();
let requests = 0;

function request(operation, args) {
  return new Promise((resolve, reject) => {
    const id = requests++;
    waiting.set(id, { resolve, reject });
    process.send({ request: { id, operation, args } });
  });
}

const localMethods = ['localPath', 'scratchPath', 'pin'];
const store = new Proxy(new LocalStore(folder), {
  get(target, name) {
    if (typeof target[name] !== 'function') return target[name];
    return localMethods.includes(name) ? target[name].bind(target) : (...args) => request(name, args);
  },
});

let warnings = [];
const warn = (message) => warnings.push(message);
let following;

/** Runs a round of a follower that lasts until it is to start with other options. `pause` has passed since its last. */
async function follow({ pause, ...options }) {
  pausedFor += pause;
  if (!following || options.full || options.compact || options.interval === undefined) {
    await following?.follower.close();
    const upkeep = new Upkeep(store, options, warn);
    following = { options, upkeep, follower: new Follower(store, options, upkeep, warn) };
  }
  const { follower, upkeep } = following;
  following.options.retention = options.retention;
  const report = await follower.round({ warn }).finally(() => upkeep.finish());
  return report ?? {};
}

async function run(options) {
  warnings = [];
  try {
    const { version, failures } = await (options.slot ? follow(options) : sync(store, options, { warn }));
    return { version, failures, warnings };
  } catch (error) {
    const isBug = [TypeError, RangeError, ReferenceError, SyntaxError].some((type) => error instanceof type);
    return { error: isBug ? error.stack : error.message, isBug, warnings };
  }
}

process.on('disconnect', () => process.exit());
process.on('message', async ({ offset, options, reply }) => {
  clockOffset = offset ?? clockOffset;
  if (options) process.send({ outcome: await run(options) });
  if (!reply) return;
  const { resolve, reject } = waiting.get(reply.id);
  waiting.delete(reply.id);
  if (reply.error) reject(new StorageError(reply.error));
  else resolve(reply.result);
});
process.send({ isReady: true });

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

// Waits are twenty times shorter, so that retries cost little and a short sync renews its lease as a long one would.
const { setTimeout } = timers;
timers.setTimeout = (delay, ...rest) => setTimeout(delay / 20, ...rest);
os.hostname = () => hostname;
syncBuiltinESMExports();

const { LocalStore } = await import('../../dist/storage/local.js');
const { StorageError } = await import('../../dist/storage/store.js');
const { sync } = await import('../../dist/sync/sync.js');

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

async function run(options) {
  const warnings = [];
  try {
    const { version, failures } = await sync(store, options, { warn: (message) => warnings.push(message) });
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

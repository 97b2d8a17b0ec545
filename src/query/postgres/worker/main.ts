import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { deserialize } from 'node:v8';
import { parentPort, workerData } from 'node:worker_threads';
import { awaitAnswer } from '../../../concurrency/mailbox.ts';
import { DatabaseError } from '../../../wire/errors.ts';
import { emptyDatabaseSchema } from '../database-schema.ts';
import { discardImageFile, readImageFile } from '../image-file.ts';
import type { Files, Image, PostgresReply, PostgresRequest, PostgresWorkerData, Question } from '../requests.ts';
import { Backend } from './backend.ts';
import { Effects } from './effects.ts';
import { dataFolder } from './files.ts';
import { type MemoryLimited, withinMemoryLimit } from './memory-limit.ts';
import { Postgres } from './postgres.ts';
import { startWasm } from './start.ts';

const { module, database, imageFile, mailbox, memoryLimit, spillFolder }: PostgresWorkerData & MemoryLimited =
  workerData;
const effects = new Effects();

function reply(message: PostgresReply): void {
  parentPort?.postMessage(message);
}

function ask(question: Question): unknown {
  // A statement that pushes down may start again, so its notices are held back for as long as possible.
  return awaitAnswer(mailbox, () => reply({ effects: typeof question === 'string' ? effects.take() : [], question }));
}

/** Set until the cached image that this instance started from has been brought up to date. */
let isTryingCache = false;

function loadCachedImage(): Image | undefined {
  if (imageFile === undefined) return undefined;
  const image = readImageFile(imageFile);
  isTryingCache = image !== undefined;
  // If the image is what brings this instance down, its replacement must not start from it too.
  process.once('uncaughtExceptionMonitor', () => {
    if (isTryingCache) discardImageFile(imageFile);
  });
  return image;
}

async function start(): Promise<{ backend: Backend; postgres: Postgres }> {
  const [given] = (await once(mailbox.port, 'message')) as [Image | null];
  const image = given ?? loadCachedImage();
  const template: Files = deserialize(readFileSync(new URL('./template.bin', import.meta.url)));
  const programs = [...template].filter(([path]) => !path.startsWith(dataFolder));
  const files = image ? new Map([...programs, ...image.files]) : template;
  const backend = new Backend(await startWasm(module, files, image?.database ?? 'postgres', spillFolder));
  const schema = image?.schema ?? {
    databaseSchema: emptyDatabaseSchema,
    existing: new Set<string>(),
    warnings: new Map(),
  };
  return { backend, postgres: new Postgres(backend, database, schema, effects, ask) };
}

const { backend, postgres } = await start();

// Any exception but an error of Postgres ends the worker.
parentPort?.on('message', ({ name, values }: PostgresRequest) => {
  let outcome: object;
  try {
    const call = (): unknown => (postgres[name] as (...values: unknown[]) => unknown)(...values);
    // A schema has to be installed whatever it takes.
    const isLimited = memoryLimit !== undefined && name !== 'adopt' && name !== 'resize';
    outcome = { result: isLimited ? withinMemoryLimit(memoryLimit, call) : call() };
    isTryingCache = false;
  } catch (error) {
    if (!(error instanceof DatabaseError) || isTryingCache) throw error;
    outcome = { error: { ...error, message: error.message } };
  }
  reply({ effects: effects.take(), ...outcome, memory: backend.wasm.HEAPU8.length });
});

setInterval(() => postgres.vacuumIfDue(), 2000);

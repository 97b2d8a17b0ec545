import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { afterAll } from 'vitest';
import { LocalStore } from '../../dist/storage/local.js';
import { openStore } from '../../dist/storage/open.js';
import { startS3 } from '../../scripts/s3.ts';
import { temporaryFolder } from './tarndb.ts';

const proxies = [];

afterAll(() => {
  for (const proxy of proxies) proxy.close().closeAllConnections();
});

/** Creates an empty bucket and returns the storage options for it. */
export async function bucketOptions() {
  // One server lasts for all the files that this worker runs, and ends with the worker.
  globalThis.s3Server ??= startS3();
  const options = await (await globalThis.s3Server).createBucket(`bucket-${randomBytes(4).toString('hex')}`);
  return { ...options, storagePath: 'lake/replica', cachePath: temporaryFolder(), cacheSize: 2 ** 30 };
}

export const backEnds = {
  disk: async () => new LocalStore(temporaryFolder()),
  S3: async () => openStore(await bucketOptions()),
};

/**
 * Returns storage options that reach the bucket through a proxy, which calls `handle(request, response, forward)` for
 * each request. `forward()` passes the request on and returns S3's `{ status, headers, body }`. `handle` either returns
 * such a reply, which is then sent, or writes to `response` itself.
 */
export async function throughProxy(options, handle) {
  const proxy = createServer(async (incoming, response) => {
    const body = Buffer.concat(await incoming.toArray());
    const forward = async () => {
      const { expect: _, ...headers } = incoming.headers;
      const sent = request(`http://${options.awsS3Endpoint}${incoming.url}`, { method: incoming.method, headers }).end(
        body,
      );
      const [reply] = await once(sent, 'response');
      return { status: reply.statusCode, headers: reply.headers, body: Buffer.concat(await reply.toArray()) };
    };
    const reply = await handle(incoming, response, forward);
    if (reply?.status) response.writeHead(reply.status, reply.headers).end(reply.body);
  });
  proxies.push(proxy);
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  return { ...options, awsS3Endpoint: `127.0.0.1:${proxy.address().port}` };
}

export function refusal(status, code, extra = '') {
  return { status, body: `<Error><Code>${code}</Code><Message>${code}</Message>${extra}</Error>` };
}

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { flagOf } from '../src/cli/options.ts';
import { freePort } from './postgres.ts';
import { pythonWith } from './python.ts';

export interface S3Server {
  /** Creates a bucket, and returns the storage options for it under their names in `Config`. */
  createBucket(name: string): Promise<Record<string, string>>;
  stop(): Promise<void>;
}

/** Runs moto until its standard input closes, which it does however this process ends. */
const serveUntilOrphaned = `
import os, sys, threading, moto.server
threading.Thread(target=lambda: (sys.stdin.read(), os._exit(0)), daemon=True).start()
moto.server.main(sys.argv[1:])`;

/** Starts moto's imitation of S3 on loopback, for the tests and the benchmarks. It honours conditional writes. */
export async function startS3(): Promise<S3Server> {
  const python = pythonWith(['moto[s3]==5.2.5', 'flask', 'flask-cors']);
  const port = await freePort();
  const moto = spawn(python, ['-c', serveUntilOrphaned, '--host', '127.0.0.1', '--port', String(port)], {
    env: { ...process.env, AWS_EC2_METADATA_DISABLED: 'true' },
    stdio: ['pipe', 'ignore', 'pipe'],
  });
  const exited = once(moto, 'close');
  await new Promise<void>((resolve, reject) => {
    moto.stderr.on('data', (text) => text.includes('Running on') && resolve());
    exited.then(() => reject(new Error('moto did not start')), reject);
  });
  return {
    async createBucket(name) {
      await fetch(`http://127.0.0.1:${port}/${name}`, { method: 'PUT' });
      const keys = { awsAccessKeyId: 'test', awsSecretAccessKey: 'test-secret' };
      return {
        storageType: 's3',
        awsS3Endpoint: `127.0.0.1:${port}`,
        awsRegion: 'us-east-1',
        awsS3Bucket: name,
        ...keys,
      };
    },
    async stop() {
      moto.kill('SIGKILL');
      await exited;
    },
  };
}

export function flagsOf(options: Record<string, string | number>): string[] {
  return Object.entries(options).map(([name, value]) => `${flagOf(name)}=${value}`);
}

import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { pooledReads, quickReads } from './file-reads.ts';
import { LocalStore } from './local.ts';
import type { ObjectStore } from './store.ts';

export interface StorageOptions {
  readonly storageType: 'local' | 's3';
  readonly storagePath: string;
  readonly awsS3Endpoint: string;
  readonly awsRegion?: string;
  readonly awsS3Bucket?: string;
  readonly awsAccessKeyId?: string;
  readonly awsSecretAccessKey?: string;
  readonly awsSessionToken?: string;
  readonly cachePath?: string;
  readonly cacheSize: number;
}

/**
 * Opens the store that the options name. Each `purpose` has a cache folder of its own, so that a sync does not take
 * over the one that a server left.
 */
export async function openStore(options: StorageOptions, purpose: 'serve' | 'sync' = 'serve'): Promise<ObjectStore> {
  // A server must not block its thread on the disk, but a sync may.
  const reads = purpose === 'sync' ? quickReads() : pooledReads;
  if (options.storageType === 'local') return new LocalStore(options.storagePath, reads);
  const {
    awsRegion: region,
    awsS3Bucket: bucket,
    awsAccessKeyId: accessKeyId,
    awsSecretAccessKey: secretAccessKey,
  } = options;
  if (!region) throw new Error('S3 storage needs a region. Add --aws-region, or set AWS_REGION.');
  if (!bucket) throw new Error('S3 storage needs a bucket. Add --aws-s3-bucket, or set AWS_S3_BUCKET.');
  if (!accessKeyId !== !secretAccessKey) {
    throw new Error(
      'Give both --aws-access-key-id and --aws-secret-access-key, or neither to use the credential chain.',
    );
  }
  const { S3Store } = await import('./s3.ts');
  return new S3Store({
    endpoint: endpointOf(options.awsS3Endpoint),
    region,
    bucket,
    prefix: options.storagePath,
    credentials:
      accessKeyId && secretAccessKey
        ? { accessKeyId, secretAccessKey, sessionToken: options.awsSessionToken }
        : undefined,
    cachePath: join(cacheRoot(options), purpose),
    cacheSize: options.cacheSize,
  });
}

/** Returns the folder under which all caches are kept. It throws if that needs a home folder and the user has none. */
export function cacheRoot({ cachePath }: Pick<StorageOptions, 'cachePath'>): string {
  return resolve(cachePath ?? join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'tarndb'));
}

/**
 * Turns the value of --aws-s3-endpoint into a URL. Without a scheme it gets HTTPS, or HTTP on loopback. The result is
 * undefined for AWS itself, where the SDK finds the region's endpoint.
 */
export function endpointOf(text: string): string | undefined {
  const loopback = /^(localhost|127(\.\d+){3}|\[::1\])(:|\/|$)/i.test(text);
  const url = /^\w+:\/\//.test(text) ? text : `${loopback ? 'http' : 'https'}://${text}`;
  if (!/^https?:/i.test(url) || !URL.canParse(url))
    throw new Error('--aws-s3-endpoint must be host[:port] or an HTTP URL.');
  return new URL(url).host === 's3.amazonaws.com' ? undefined : url;
}

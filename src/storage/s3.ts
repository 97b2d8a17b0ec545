import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import {
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  PutObjectCommand,
  paginateListObjectsV2,
  S3Client,
} from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';
import type { ByteRange } from '../parquet/footer.ts';
import { DiskCache } from './cache.ts';
import { addUploadChecksums } from './s3-checksums.ts';
import { type S3Failure, s3Error } from './s3-errors.ts';
import { Scratch } from './scratch.ts';
import {
  type CacheSharer,
  type CacheUsage,
  DamagedFileError,
  type ObjectStore,
  type Pin,
  StorageError,
  type StoredObject,
  type WantedFile,
} from './store.ts';

export interface S3Options {
  /** If this is undefined, the store is AWS itself. */
  readonly endpoint: string | undefined;
  readonly region: string;
  readonly bucket: string;
  readonly prefix: string;
  /** If this is undefined, the SDK's credential chain is used. */
  readonly credentials: { accessKeyId: string; secretAccessKey: string; sessionToken?: string } | undefined;
  readonly cachePath: string;
  readonly cacheSize: number;
}

const attempts = 6;

/** How much of a file is in memory at a time while its digest is worked out. */
const digestPieceBytes = 8 * 2 ** 20;

// On Node 20 the SDK would print a notice about its later releases among our logs.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

/** Keeps a replica in an S3 bucket. DuckDB reads the data files from a cache on the local disk. */
export class S3Store implements ObjectStore {
  readonly location: string;
  private readonly client: S3Client;
  private readonly bucket: string;
  private readonly prefix: string;
  private readonly cache: DiskCache;
  private readonly scratch: Scratch;
  private honoursConditionalWrites = false;

  constructor({ endpoint, region, bucket, prefix, credentials, cachePath, cacheSize }: S3Options) {
    const folders = prefix.split('/').filter((part) => part !== '' && part !== '.');
    this.location = `s3://${[bucket, ...folders].join('/')}`;
    this.bucket = bucket;
    this.prefix = folders.map((folder) => `${folder}/`).join('');
    this.client = new S3Client({
      region,
      endpoint,
      credentials,
      forcePathStyle: endpoint !== undefined,
      maxAttempts: attempts,
      // Many compatible stores refuse the checksums that the SDK adds by default, so we add an older kind.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
      requestHandler: { connectionTimeout: 5000, socketTimeout: 30_000 },
    });
    addUploadChecksums(this.client);
    this.scratch = new Scratch(join(cachePath, 'scratch'));
    const name = createHash('sha256').update(`${endpoint} ${this.location}`).digest('hex').slice(0, 12);
    this.cache = new DiskCache(join(cachePath, name), cacheSize, (key, range) => this.readDataFile(key, range));
  }

  localPath(key: string): string {
    return this.cache.pathOf(key);
  }

  pin(files: readonly WantedFile[], signal?: AbortSignal): Promise<Pin> {
    return this.cache.pin(files, signal);
  }

  shareCache(sharer: CacheSharer): void {
    this.cache.sharer = sharer;
  }

  cacheUsage(): CacheUsage {
    return this.cache.usage();
  }

  get(key: string): Promise<Buffer | undefined> {
    return this.read(key);
  }

  async put(key: string, data: Uint8Array): Promise<void> {
    await this.checkConditionalWrites();
    await this.withS3Errors('PutObject', this.client.send(new PutObjectCommand({ ...this.at(key), Body: data })));
  }

  async create(key: string, data: Uint8Array): Promise<boolean> {
    await this.checkConditionalWrites();
    const [outcome] = await Promise.allSettled([this.putIfAbsent(key, data)]);
    if (outcome.status === 'fulfilled' && outcome.value) return true;
    // If the reply to our write was lost, the retry finds the key taken by our own object.
    if ((await this.read(key))?.equals(data)) return true;
    if (outcome.status === 'rejected') throw outcome.reason;
    return false;
  }

  scratchPath(): Promise<string> {
    return this.scratch.path().catch(({ message }) => {
      throw new StorageError(`Cannot write files before uploading them: ${message}. Choose another --cache-path.`);
    });
  }

  async upload(key: string, scratchPath: string): Promise<void> {
    const params = { ...this.at(key), Body: createReadStream(scratchPath) };
    // A failed multipart upload is not aborted. That needs a permission that we may lack, and the refusal would hide
    // the real cause.
    const upload = new Upload({
      client: this.client,
      params,
      partSize: 16 * 2 ** 20,
      queueSize: 2,
      leavePartsOnError: true,
    });
    await this.withS3Errors('PutObject', upload.done()).finally(() => {
      params.Body.destroy();
      return rm(scratchPath, { force: true });
    });
  }

  list(prefix: string, after?: string): Promise<StoredObject[]> {
    const request = { Bucket: this.bucket, Prefix: this.prefix + prefix, StartAfter: after && this.prefix + after };
    const collect = async (): Promise<StoredObject[]> => {
      const objects: StoredObject[] = [];
      for await (const page of paginateListObjectsV2({ client: this.client }, request)) {
        for (const { Key = '', Size = 0, LastModified } of page.Contents ?? []) {
          // Web consoles create empty objects that stand for folders.
          if (!Key.endsWith('/'))
            objects.push({ key: Key.slice(this.prefix.length), bytes: Size, modifiedAt: Number(LastModified) });
        }
      }
      return objects;
    };
    return this.withS3Errors('ListBucket', collect());
  }

  async head(key: string): Promise<StoredObject | undefined> {
    const sent = this.client.send(new HeadObjectCommand(this.at(key)));
    const response = await this.withS3Errors(
      'GetObject',
      sent.catch((error) => (error.$metadata?.httpStatusCode === 404 ? undefined : Promise.reject(error))),
    );
    return response && { key, bytes: response.ContentLength ?? 0, modifiedAt: Number(response.LastModified) };
  }

  async digest({ key, bytes }: Pick<WantedFile, 'key' | 'bytes'>): Promise<string> {
    const hash = createHash('sha256');
    for (let start = 0; start < bytes; start += digestPieceBytes) {
      hash.update(await this.readDataFile(key, { start, end: Math.min(start + digestPieceBytes, bytes) }));
    }
    return hash.digest('hex');
  }

  async delete(key: string): Promise<void> {
    await this.withS3Errors('DeleteObject', this.client.send(new DeleteObjectCommand(this.at(key))));
  }

  private at(key: string): { Bucket: string; Key: string } {
    return { Bucket: this.bucket, Key: this.prefix + key };
  }

  private async readDataFile(key: string, range: ByteRange): Promise<Buffer> {
    const data = await this.read(key, range).catch((error) => {
      // Status 416 means that the range starts past the end of the object.
      if ((error.cause as S3Failure | undefined)?.$metadata?.httpStatusCode === 416) return Buffer.alloc(0);
      throw error;
    });
    if (data?.length === range.end - range.start) return data;
    throw new DamagedFileError(key, data ? 'resized' : 'missing');
  }

  private async read(key: string, range?: ByteRange): Promise<Buffer | undefined> {
    const request = { ...this.at(key), Range: range && `bytes=${range.start}-${range.end - 1}` };
    for (let attempt = 1; ; attempt++) {
      const sent = this.client.send(new GetObjectCommand(request));
      const response = await this.withS3Errors(
        'GetObject',
        sent.catch((error) => (error.name === 'NoSuchKey' ? undefined : Promise.reject(error))),
      );
      if (!response?.Body) return undefined;
      try {
        const { buffer, byteOffset, length } = await response.Body.transformToByteArray();
        return Buffer.from(buffer, byteOffset, length);
      } catch (error) {
        // The SDK retries a request, but not a reply that breaks off.
        if (attempt === attempts) throw s3Error(error as S3Failure, 'GetObject', this.location);
      }
    }
  }

  private async putIfAbsent(key: string, data: Uint8Array): Promise<boolean> {
    for (let attempt = 1; ; attempt++) {
      try {
        await this.client.send(new PutObjectCommand({ ...this.at(key), Body: data, IfNoneMatch: '*' }));
        return true;
      } catch (error) {
        const status = (error as S3Failure).$metadata?.httpStatusCode;
        if (status === 412) return false;
        // Status 409 means that another write to the key is under way.
        if (status !== 409 || attempt === attempts) throw s3Error(error as S3Failure, 'PutObject', this.location);
        await setTimeout(50 * 2 ** attempt * Math.random());
      }
    }
  }

  /**
   * Makes sure that the store honours If-None-Match, by writing one key twice: at least one write must be refused. A
   * store that ignores the header would let one sync silently overwrite another's commit.
   */
  private async checkConditionalWrites(): Promise<void> {
    if (this.honoursConditionalWrites) return;
    const probe = (): Promise<boolean> => this.putIfAbsent('_tarndb/probe', Buffer.from('tarndb'));
    for (let attempt = 1; attempt <= 2; attempt++) {
      const wasWritten = await probe();
      if (!wasWritten) {
        this.honoursConditionalWrites = true;
        return;
      }
    }
    throw new StorageError(
      `The store at ${this.location} ignores conditional writes (If-None-Match), which commits need. ` +
        'Upgrade it, or use another.',
    );
  }

  private withS3Errors<T>(action: string, request: Promise<T>): Promise<T> {
    return request.catch((error) => Promise.reject(s3Error(error, action, this.location)));
  }
}

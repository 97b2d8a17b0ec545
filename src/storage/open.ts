import { LocalStore } from './local.ts';
import type { ObjectStore } from './store.ts';

export interface StorageOptions {
  readonly storageType: 'local' | 's3';
  readonly storagePath: string;
}

export async function openStore(options: StorageOptions): Promise<ObjectStore> {
  if (options.storageType === 's3') throw new Error('S3 storage is not supported yet. Use --storage-type local.');
  return new LocalStore(options.storagePath);
}

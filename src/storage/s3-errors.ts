import { StorageError } from './store.ts';

/** An error from the AWS SDK. */
export interface S3Failure extends NodeJS.ErrnoException {
  readonly $metadata?: { readonly httpStatusCode?: number };
  readonly $response?: { readonly headers: Readonly<Record<string, string>> };
  readonly Region?: string;
}

const expiredToken = 'the session token is not valid. Renew --aws-session-token';

const causes: Readonly<Record<string, string>> = {
  NoSuchBucket: 'the bucket does not exist. Create it, or check --aws-s3-bucket',
  InvalidBucketName: 'that is not the name of a bucket. Check --aws-s3-bucket',
  InvalidAccessKeyId: 'the access key is unknown. Check --aws-access-key-id',
  SignatureDoesNotMatch: 'the secret key is wrong. Check --aws-secret-access-key',
  BadDigest: 'an upload was damaged on its way to the store. Check the network, and sync again',
  ExpiredToken: expiredToken,
  InvalidToken: expiredToken,
  RequestTimeTooSkewed: "this machine's clock is wrong. Set it",
  NotImplemented: 'the store lacks conditional writes (If-None-Match), which commits need. Upgrade it, or use another',
  CredentialsProviderError:
    'no credentials were found. Give --aws-access-key-id and --aws-secret-access-key, or set up a profile or role',
};

/**
 * Turns an SDK error into one that tells the operator the cause and the remedy. `action` is named as in IAM policies.
 */
export function s3Error(error: S3Failure, action: string, location: string): StorageError {
  const status = error.$metadata?.httpStatusCode;
  const region = error.Region ?? error.$response?.headers['x-amz-bucket-region'];
  let cause = causes[error.name];
  if (
    status === 301 ||
    error.name === 'AuthorizationHeaderMalformed' ||
    error.name === 'IllegalLocationConstraintException'
  ) {
    cause = `the bucket is in another region. Set --aws-region${region ? ` to ${region}` : ''}`;
  }
  if (status === 403) cause ??= `access is denied. Allow s3:${action} on it`;
  if (status && status >= 500) cause ??= `the store keeps failing with ${status} ${error.name}. Try again later`;
  cause ??= `${error.message.split('\n')[0] || error.code}. Check --aws-s3-endpoint and the network`;
  return new StorageError(`Cannot use ${location}: ${cause}.`, { cause: error });
}

import { createHash } from 'node:crypto';
import type { PutObjectCommandInput, S3Client } from '@aws-sdk/client-s3';
import type { S3Failure } from './s3-errors.ts';

/**
 * Sends Content-MD5 with every object and every part of one, so that the store refuses an upload that was damaged on
 * the way. A bucket with Object Lock takes no upload without a checksum. If the store says that it does not implement
 * the header, and takes the same upload without it, it is left out from then on.
 */
export function addUploadChecksums(client: S3Client): void {
  let isAccepted = true;
  client.middlewareStack.add(
    (next, { commandName }) =>
      async (request) => {
        const { Body } = request.input as PutObjectCommandInput;
        const isUpload = commandName === 'PutObjectCommand' || commandName === 'UploadPartCommand';
        if (!isAccepted || !isUpload || !(Body instanceof Uint8Array)) return next(request);
        const ContentMD5 = createHash('md5').update(Body).digest('base64');
        try {
          return await next({ ...request, input: { ...request.input, ContentMD5 } });
        } catch (error) {
          if ((error as S3Failure).name !== 'NotImplemented') throw error;
          const reply = await next(request);
          isAccepted = false;
          return reply;
        }
      },
    { step: 'initialize' },
  );
}

import { createHash, createHmac, pbkdf2, pbkdf2Sync, randomBytes, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import { sqlError } from '../wire/errors.ts';

export const scramMechanism = 'SCRAM-SHA-256';
export const scramIterations = 4096;

export interface Challenge {
  readonly serverFirst: string;
  /** Returns the server's final message if the client's final message proves that it knows the password. */
  verify(clientFinal: string): string | undefined;
}

interface ScramKeys {
  readonly storedKey: Buffer;
  readonly serverKey: Buffer;
}

/** The server's side of RFC 7677 for one user, without channel binding. With no keys, it accepts no password. */
export class Scram {
  constructor(
    private readonly salt: Buffer,
    private readonly keys: readonly ScramKeys[],
    private readonly iterations = scramIterations,
  ) {}

  static ofPassword(password: string, salt: Buffer): Scram {
    const keys = formsOf(password).map((form) => keysOf(pbkdf2Sync(form, salt, scramIterations, 32, 'sha256')));
    return new Scram(salt, keys);
  }

  challenge(clientFirst: string): Challenge {
    const [, header, bare, clientNonce] = /^([ny],,)(n=[^,]*,r=([!-+\--~]+)(?:,.*)?)$/s.exec(clientFirst) ?? [];
    if (!header) throw malformed();
    const nonce = clientNonce + randomBytes(18).toString('base64');
    const serverFirst = `r=${nonce},s=${this.salt.toString('base64')},i=${this.iterations}`;
    const verify = (clientFinal: string): string | undefined => {
      const [, withoutProof = '', encodedProof = ''] = /^(.*),p=([^,]*)$/s.exec(clientFinal) ?? [];
      const proof = Buffer.from(encodedProof, 'base64');
      if (!`${withoutProof},`.startsWith(`c=${btoa(header)},r=${nonce},`) || proof.length !== 32) throw malformed();
      const transcript = `${bare},${serverFirst},${withoutProof}`;
      const proven = this.keys.find(({ storedKey }) => {
        const signature = hmac(storedKey, transcript);
        const clientKey = proof.map((byte, index) => byte ^ signature.readUInt8(index));
        return timingSafeEqual(sha256(clientKey), storedKey);
      });
      return proven && `v=${hmac(proven.serverKey, transcript).toString('base64')}`;
    };
    return { serverFirst, verify };
  }

  /** Checks a password that a client has sent in plain text. */
  async accepts(password: string): Promise<boolean> {
    for (const form of formsOf(password)) {
      const given = keysOf(await promisify(pbkdf2)(form, this.salt, this.iterations, 32, 'sha256'));
      if (this.keys.some(({ storedKey }) => timingSafeEqual(storedKey, given.storedKey))) return true;
    }
    return false;
  }
}

/** Clients normalise a password by SASLprep, unless it holds a character that SASLprep forbids. */
function formsOf(password: string): string[] {
  const normalised = password
    .replace(/[\u00a0\u1680\u2000-\u200b\u202f\u205f\u3000]/g, ' ')
    .replace(/\p{Default_Ignorable_Code_Point}|\u1806/gu, '')
    .normalize('NFKC');
  return [...new Set([normalised || password, password])];
}

function keysOf(saltedPassword: Buffer): ScramKeys {
  return { storedKey: sha256(hmac(saltedPassword, 'Client Key')), serverKey: hmac(saltedPassword, 'Server Key') };
}

function sha256(bytes: Uint8Array): Buffer {
  return createHash('sha256').update(bytes).digest();
}

function hmac(key: Buffer, text: string): Buffer {
  return createHmac('sha256', key).update(text).digest();
}

function malformed(): Error {
  return sqlError('08P01', 'malformed SCRAM message');
}

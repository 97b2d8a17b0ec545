import { createHash, createHmac, pbkdf2Sync, randomBytes, timingSafeEqual } from 'node:crypto';
import { sqlError } from '../wire/errors.ts';

export const scramMechanism = 'SCRAM-SHA-256';
export const scramIterations = 4096;

export interface Challenge {
  readonly serverFirst: string;
  /** Returns the server's final message if the client's final message proves that it knows the password. */
  verify(clientFinal: string): string | undefined;
}

/** The server's side of RFC 7677, without channel binding. */
export class Scram {
  private readonly salt = randomBytes(16);
  private readonly saltedPasswords: readonly Buffer[];

  constructor(password: string) {
    // Clients normalise a password by SASLprep, unless it holds a character that SASLprep forbids.
    const normalised = password
      .replace(/[\u00a0\u1680\u2000-\u200b\u202f\u205f\u3000]/g, ' ')
      .replace(/\p{Default_Ignorable_Code_Point}|\u1806/gu, '')
      .normalize('NFKC');
    const forms = new Set([normalised || password, password]);
    this.saltedPasswords = [...forms].map((form) => pbkdf2Sync(form, this.salt, scramIterations, 32, 'sha256'));
  }

  challenge(clientFirst: string): Challenge {
    const [, header, bare, clientNonce] = /^([ny],,)(n=[^,]*,r=([!-+\--~]+)(?:,.*)?)$/s.exec(clientFirst) ?? [];
    if (!header) throw malformed();
    const nonce = clientNonce + randomBytes(18).toString('base64');
    const serverFirst = `r=${nonce},s=${this.salt.toString('base64')},i=${scramIterations}`;
    const verify = (clientFinal: string): string | undefined => {
      const [, withoutProof = '', encodedProof = ''] = /^(.*),p=([^,]*)$/s.exec(clientFinal) ?? [];
      const proof = Buffer.from(encodedProof, 'base64');
      if (!`${withoutProof},`.startsWith(`c=${btoa(header)},r=${nonce},`) || proof.length !== 32) throw malformed();
      const transcript = `${bare},${serverFirst},${withoutProof}`;
      const salted = this.saltedPasswords.find((salted) => timingSafeEqual(proof, clientProof(salted, transcript)));
      return salted && `v=${hmac(hmac(salted, 'Server Key'), transcript).toString('base64')}`;
    };
    return { serverFirst, verify };
  }
}

function clientProof(saltedPassword: Buffer, transcript: string): Uint8Array {
  const clientKey = hmac(saltedPassword, 'Client Key');
  const signature = hmac(createHash('sha256').update(clientKey).digest(), transcript);
  return clientKey.map((byte, index) => byte ^ signature.readUInt8(index));
}

function hmac(key: Buffer, text: string): Buffer {
  return createHmac('sha256', key).update(text).digest();
}

function malformed(): Error {
  return sqlError('08P01', 'malformed SCRAM message');
}

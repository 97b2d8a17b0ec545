import { readFileSync } from 'node:fs';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import type { Config } from './options.ts';

/** Reads the certificate and its key, and checks that they can be used. */
export function loadCertificate({ tlsCert, tlsKey, tlsRequired }: Config): SecureContextOptions | undefined {
  if (!tlsCert && !tlsKey && !tlsRequired) return undefined;
  if (!tlsCert || !tlsKey) throw new Error('TLS needs a certificate and its key. Set both --tls-cert and --tls-key.');
  try {
    const certificate = { cert: readFileSync(tlsCert), key: readFileSync(tlsKey) };
    createSecureContext(certificate);
    return certificate;
  } catch (error) {
    const fix = 'Point --tls-cert and --tls-key at a matching pair of PEM files, with no passphrase.';
    throw new Error(`Cannot load the TLS certificate: ${(error as Error).message}.\n${fix}`);
  }
}

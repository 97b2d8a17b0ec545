/** Passwords stay in the server's memory. The embedded Postgres never sees one, because its files are cached on disk. */

import type { Node, ScanToken } from 'libpg-query';
import { optionOf, RefusedStatement } from './syntax.ts';

/** The parts of a password that is given as Postgres stores it. */
export interface ScramVerifier {
  readonly iterations: number;
  readonly salt: Buffer;
  readonly storedKey: Buffer;
  readonly serverKey: Buffer;
}

const verifierPattern = /^SCRAM-SHA-256\$([1-9]\d{0,8}):([\w+/]+=*)\$([\w+/]{43}=):([\w+/]{43}=)$/;

/** Returns undefined for a password in plain text. */
export function scramVerifierOf(password: string): ScramVerifier | undefined {
  const [, iterations, ...encoded] = verifierPattern.exec(password) ?? [];
  const [salt, storedKey, serverKey] = encoded.map((text) => Buffer.from(text, 'base64'));
  return salt && storedKey && serverKey && { iterations: Number(iterations), salt, storedKey, serverKey };
}

/** Returns the role whose password a statement sets or removes, if there is one. */
export function passwordChange(node: Node): { role?: string; password?: string } | undefined {
  if ('CreateRoleStmt' in node) {
    const { role, options } = node.CreateRoleStmt;
    return { role, password: checked(optionOf(options, 'password')?.arg) };
  }
  if (!('AlterRoleStmt' in node)) return undefined;
  const { role, options } = node.AlterRoleStmt;
  const option = optionOf(options, 'password');
  return option && { role: role?.rolename, password: checked(option.arg) };
}

function checked(value: Node | undefined): string | undefined {
  const password = value && 'String' in value ? (value.String.sval ?? '') : '';
  if (/^md5[0-9a-f]{32}$/.test(password)) {
    throw new RefusedStatement('an MD5 password cannot be used; give it in plain text or as a SCRAM verifier');
  }
  // Postgres would take it for plain text, and nobody could log in with the password that was meant.
  if (password.startsWith('SCRAM-SHA-256$') && !scramVerifierOf(password)) {
    throw new RefusedStatement('the SCRAM verifier is incomplete');
  }
  return password || undefined;
}

/** Writes a CREATE ROLE or an ALTER ROLE without its comments, and with the empty password, which stands for none. */
export function withoutPassword(tokens: readonly ScanToken[]): string {
  const words = tokens.map(({ text }, index) => {
    const isPassword = /^([$']|e'|u&')/i.test(text) && tokens[index - 1]?.text.toLowerCase() === 'password';
    // UESCAPE may follow only a string of this kind.
    return isPassword ? "U&''" : text;
  });
  return words.join(' ');
}

/** Reads parts of the access file's statements, as libpg-query parses and scans them. */

import type { DefElem, Node, RangeVar, ScanToken } from 'libpg-query';
import { quoteName } from '../../types/quoting.ts';

/** A statement that is valid SQL, but has no place in an access file. The message says why. */
export class RefusedStatement extends Error {}

export interface StatementSource {
  readonly line: number;
  readonly sql: string;
  /** These leave out comments. Their positions are in bytes. */
  readonly tokens: readonly ScanToken[];
}

export function optionOf(options: readonly Node[] | undefined, name: string): DefElem | undefined {
  return options?.flatMap((node) => ('DefElem' in node ? node.DefElem : [])).find(({ defname }) => defname === name);
}

export function itemsOf(list: Node | undefined): Node[] {
  return list && 'List' in list ? (list.List.items ?? []) : [];
}

/** Returns the name in a node that stands for a role, a schema or a part of a qualified name. */
export function nameOf(node: Node): string | undefined {
  if ('RoleSpec' in node) return node.RoleSpec.rolename;
  if ('AccessPriv' in node) return node.AccessPriv.priv_name;
  return 'String' in node ? node.String.sval : undefined;
}

export function quotedRelation({ schemaname, relname }: RangeVar = {}): string {
  return [schemaname, relname].flatMap((name) => (name === undefined ? [] : quoteName(name))).join('.');
}

export function quotedRole(node: Node): string {
  const { rolename, roletype } = 'RoleSpec' in node ? node.RoleSpec : {};
  if (rolename !== undefined) return quoteName(rolename);
  return roletype === 'ROLESPEC_PUBLIC' ? 'PUBLIC' : 'CURRENT_USER';
}

/** Returns the position of the first of these keywords from `start` on, or -1. */
export function findKeyword(tokens: readonly ScanToken[], words: readonly string[], start = 0): number {
  return tokens.findIndex(
    ({ text }, index) => index >= start && words.includes(text.toLowerCase()) && tokens[index - 1]?.text !== '.',
  );
}

/** Divides tokens at the commas that stand outside parentheses. */
export function splitAtCommas(tokens: readonly ScanToken[]): ScanToken[][] {
  const parts: ScanToken[][] = [[]];
  let depth = 0;
  for (const token of tokens) {
    depth += Number(token.text === '(') - Number(token.text === ')');
    if (token.text === ',' && depth === 0) parts.push([]);
    else parts.at(-1)?.push(token);
  }
  return parts;
}

export function textOf(tokens: readonly ScanToken[]): string {
  return tokens.map(({ text }) => text).join(' ');
}

import type { Locale } from '../../../replica/locale.ts';
import type { Backend } from './backend.ts';
import {
  baseLetters,
  byteOrder,
  type Comparator,
  glibcOrder,
  icuOrder,
  languageOf,
  languageTag,
  titleCase,
} from './comparators.ts';
import {
  collateMethods,
  ctypeMethods,
  functionOids,
  localeStruct,
  sortSupport,
  varStringSortSupport,
} from './structs.ts';
import type { Pointer } from './wasm.ts';

/** Every instance starts with this default locale. Like glibc, it changes case one character at a time. */
export const startLocale: Locale = { provider: 'builtin', collate: 'C.UTF-8', ctype: 'C.UTF-8' };

/**
 * Makes text sort and change case as it does at the source. The embedded C library sorts by bytes and the embedded
 * ICU knows only its root order, so Postgres's locale objects get methods that call Node's ICU, which is complete.
 */
export class Collations {
  /** The comparator of each locale object. It is undefined where the embedded ICU sorts correctly by itself. */
  private readonly orders = new Map<Pointer, Comparator | undefined>();
  private readonly patched = new Set<unknown>();
  private readonly builtin: Uint8Array;
  private readonly methods: Pointer;

  constructor(private readonly backend: Backend) {
    const { wasm } = backend;
    this.builtin = this.copyOf(wasm._pg_database_locale());
    const icu = this.localeOf('pg_catalog.unicode');
    this.methods = this.field(icu + localeStruct.collate);

    const text = wasm.UTF8ToString;
    const tagOf = (locale: Pointer): string => languageTag(text(this.field(locale + localeStruct.name)));
    const order = (locale: Pointer): Comparator | undefined => {
      if (!this.orders.has(locale)) this.orders.set(locale, icuOrder(tagOf(locale)));
      return this.orders.get(locale);
    };
    const writeResult = (result: string, to: Pointer, room: number): number => {
      const bytes = Buffer.from(`${result}\0`);
      if (bytes.length <= room) wasm.HEAPU8.set(bytes, to);
      return bytes.length - 1;
    };
    const strncoll = this.replace(this.methods + collateMethods.strncoll, 'iiiiii', (a, m, b, n, locale) => {
      return order(locale)?.(text(a, m), text(b, n)) ?? strncoll(a, m, b, n, locale);
    });
    const strcoll = this.replace(this.methods + collateMethods.strcoll, 'iiii', (a, b, locale) => {
      return order(locale)?.(text(a), text(b)) ?? strcoll(a, b, locale);
    });
    // With `strxfrm_is_safe` off, sort keys are only hashed, so it is enough that equal strings get equal keys.
    const strnxfrm = this.replace(this.methods + collateMethods.strnxfrm, 'iiiiii', (to, room, from, n, locale) => {
      if (!order(locale)) return strnxfrm(to, room, from, n, locale);
      return writeResult(baseLetters(text(from, n)), to, room);
    });
    wasm.setValue(this.methods + collateMethods.strxfrmIsSafe, 0, 'i8');
    this.replace(
      this.field(icu + localeStruct.ctype) + ctypeMethods.strtitle,
      'iiiiii',
      (to, room, from, n, locale) => {
        return writeResult(titleCase(text(from, n), tagOf(locale)), to, room);
      },
    );
  }

  /** Makes `locale` the database's default, and patches every libc collation in the catalog. */
  adopt(locale: Locale): void {
    const { wasm } = this.backend;
    this.declare(locale);
    this.imitate(wasm._pg_database_locale(), locale);
    wasm.setValue(wasm._pg_database_locale() + localeStruct.isDefault, 1, 'i8');
    const named = `SELECT oid, oid::regcollation, collcollate, collctype FROM pg_collation
      WHERE collprovider = 'c' AND collcollate NOT IN ('C', 'POSIX')`;
    for (const [oid, name, collate, ctype] of this.backend.query(named)) {
      if (this.patched.has(oid)) continue;
      this.patched.add(oid);
      this.imitate(this.localeOf(name ?? ''), { provider: 'libc', collate: collate ?? '', ctype: ctype ?? '' });
    }
  }

  /** Records the default locale in `pg_database`, without changing how text sorts. */
  declare({ provider, collate, ctype }: Locale): void {
    this.backend.query(
      `UPDATE pg_database SET datlocprovider = $1::text::"char", datctype = $3,
        datcollate = CASE $1 WHEN 'c' THEN $2 ELSE $3 END, datlocale = CASE WHEN $1 <> 'c' THEN $2 END`,
      { libc: 'c', icu: 'i', builtin: 'b' }[provider],
      collate,
      ctype,
    );
  }

  /** Overwrites the locale object at `target` so that it behaves as the given locale does at the source. */
  private imitate(target: Pointer, { provider, collate, ctype, encoding }: Locale): void {
    const { wasm } = this.backend;
    const flag = (offset: number, value: boolean): void => wasm.setValue(target + offset, Number(value), 'i8');
    const letters = provider === 'libc' ? ctype : collate;
    // Turkish and Azerbaijani need ICU, because the built-in provider does not know the dotless i.
    if (provider === 'icu' || /^(tr|az)_/.test(letters)) {
      wasm.HEAPU8.set(this.icuLocale(provider === 'icu' ? collate : languageOf(ctype)), target);
    } else {
      wasm.HEAPU8.set(this.builtin, target);
      flag(localeStruct.casemapFull, letters === 'PG_UNICODE_FAST');
      flag(localeStruct.ctypeIsC, letters === 'C' || letters === 'POSIX');
      if (letters === 'C' || letters === 'POSIX') wasm.setValue(target + localeStruct.ctype, 0, 'i32');
    }
    flag(localeStruct.isDefault, false);
    this.orders.delete(target);
    if (provider !== 'icu') {
      const sortsBytes = provider === 'builtin' || /^(C|POSIX)\b/.test(collate);
      const order = sortsBytes ? byteOrder(encoding) : glibcOrder(collate);
      if (order) this.orders.set(target, order);
      flag(localeStruct.collateIsC, !order);
      wasm.setValue(target + localeStruct.collate, order ? this.methods : 0, 'i32');
    }
  }

  /** Copies the locale object of a temporary ICU collation. Postgres never frees what that object points to. */
  private icuLocale(tag: string): Uint8Array {
    const { backend } = this;
    const [[create] = []] = backend.query(`SELECT format('(PROVIDER = icu, LOCALE = %L)', $1::text)`, tag);
    backend.query(`CREATE COLLATION tarndb.scratch ${create}`);
    const locale = this.localeOf('tarndb.scratch');
    backend.query('DROP COLLATION tarndb.scratch');
    return this.copyOf(locale);
  }

  /** Finds a collation's locale object. PGlite exports no function for that, so a sort of text is set up to reveal it. */
  private localeOf(collation: string): Pointer {
    const { backend } = this;
    const { wasm } = backend;
    backend.query('BEGIN');
    const [[oid] = []] = backend.query(`SELECT $1::regcollation::oid, 'a' < 'b' COLLATE ${collation}`, collation);
    const support = wasm._calloc(1, sortSupport.size);
    wasm.setValue(support + sortSupport.collation, Number(oid), 'i32');
    wasm.setValue(support + sortSupport.context, this.field(wasm._CurrentMemoryContext), 'i32');
    wasm._OidFunctionCall1Coll(functionOids.textSortSupport, 0, BigInt(support));
    const locale = this.field(this.field(support + sortSupport.extra) + varStringSortSupport.locale);
    backend.query('ROLLBACK');
    return locale;
  }

  private copyOf(locale: Pointer): Uint8Array {
    return this.backend.wasm.HEAPU8.slice(locale, locale + localeStruct.size);
  }

  private field(address: Pointer): number {
    return this.backend.wasm.getValue(address, 'i32');
  }

  /** Points the function pointer at `method` to JavaScript code, and returns the original function. */
  private replace(method: Pointer, signature: string, code: Method): (...values: number[]) => number {
    const { wasm } = this.backend;
    const original = wasm.functions.get(this.field(method));
    wasm.setValue(method, wasm.addFunction(code, signature), 'i32');
    return original;
  }
}

type Method = (a: number, b: number, c: number, d: number, e: number) => number;

import { expect, test } from 'vitest';
import { catalogOf, catalogs, expectSame, select, session, versionOf } from '../../support/catalog.ts';
import { createSource } from '../../support/source.ts';

const words = `unnest(ARRAY['ant', 'Zoo', 'zoo', 'å', 'ä', 'a b', 'ab', 'a-c', '_z', 'É', 'ch', 'd', 'ı', 'I', 'i', '10', '9',
  'straße o''neil', 'ﬁn 1a', 'ΑΣ', 'ae', 'Strasse O''Neil', '']) word`;
const behaviour = (collate = '') => `
  SELECT w, upper(w), lower(w), initcap(w), w < 'b', w ~ '^\\w+$', w ILIKE 'é'
  FROM (SELECT word ${collate} FROM ${words}) t (w) ORDER BY w`;

test.each([
  "LOCALE_PROVIDER icu ICU_LOCALE 'en-US'",
  "LOCALE_PROVIDER icu ICU_LOCALE 'tr'",
  "LOCALE_PROVIDER icu ICU_LOCALE 'cs-u-kn'",
  "LOCALE_PROVIDER builtin BUILTIN_LOCALE 'C.UTF-8'",
  "LOCALE_PROVIDER builtin BUILTIN_LOCALE 'PG_UNICODE_FAST'",
  "LOCALE 'C'",
])('text behaves as in a database with %s', async (options) => {
  const url = await createSource('', options);
  const catalog = await catalogOf(url);
  await expectSame(catalog, url, behaviour());
  await expectSame(
    catalog,
    url,
    'SELECT datlocprovider, datlocale FROM pg_database WHERE datname = current_database()',
  );
});

test('named collations behave as at the source', async () => {
  const locales = [
    'de-u-co-phonebk-ks-level1',
    'und-u-ks-level2',
    '@colStrength=primary',
    'en_US',
    'en-u-kn-ka-shifted-kf-upper',
  ];
  const create = (locale, i) =>
    `CREATE COLLATION loose${i} (PROVIDER = icu, LOCALE = '${locale}', DETERMINISTIC = false)`;
  const url = await createSource(`${locales.map(create).join(';')};
    CREATE COLLATION ruled (PROVIDER = icu, LOCALE = 'und', RULES = '&z<a')`);
  const catalog = await catalogOf(url);
  for (const name of ['"sv-x-icu"', '"en-US-x-icu"', 'unicode', '"C"', 'ruled']) {
    await expectSame(catalog, url, behaviour(`COLLATE ${name}`));
  }
  const settings = new Map([['enable_sort', 'off']]);
  for (const i of locales.keys()) {
    const ranks = `SELECT word, rank() OVER (ORDER BY word COLLATE loose${i}) FROM ${words} ORDER BY 1`;
    await expectSame(catalog, url, ranks);
    const hashed = `SELECT count(*) FROM (SELECT DISTINCT word COLLATE loose${i} FROM ${words}) t`;
    await expectSame(catalog, url, hashed, { as: session({ settings }) });
  }
});

test('an ICU locale in the spelling of Postgres 14 keeps its options', async () => {
  const locale = { provider: 'icu', collate: 'de_DE@collation=phonebook;colNumeric=yes', ctype: 'C' };
  const catalog = await catalogs.open(versionOf({ definitions: { locale, settings: {}, objects: [] }, tables: [] }));
  expect(await select(catalog, `SELECT 'ä' > 'ad', '9' < '10', initcap('äb')`)).toEqual([['t', 't', 'Äb']]);
});

// Not every machine has glibc's locales. These are the answers of glibc 2.36.
test('text behaves as under glibc', async () => {
  const sorted = [
    '1-1',
    '11',
    '1 2',
    'a',
    'a+',
    'A',
    'a$',
    ' ab',
    '-ab',
    'a b',
    'a.b',
    'a_b',
    'ab',
    'ab ',
    'aB',
    'Ab',
    'áb',
    'a c',
    'e\u0301',
    'é',
    '_z',
  ];
  const order = (collate) =>
    `SELECT word FROM unnest(ARRAY['${sorted.toSorted().join("','")}']) word ORDER BY word ${collate}`;
  const open = (name) => {
    const definitions = { locale: { provider: 'libc', collate: name, ctype: name }, settings: {}, objects: [] };
    return catalogs.open(versionOf({ definitions, tables: [] }));
  };
  const english = await open('en_US.UTF-8');
  expect((await select(english, order(''))).flat()).toEqual(sorted);
  expect(await select(english, `SELECT upper('éß'), initcap('o''neil a_b')`)).toEqual([['Éß', "O'Neil A_B"]]);
  const plain = await open('C.UTF-8');
  expect(await select(plain, `SELECT upper('é'), 'a' < 'B'`)).toEqual([['É', 'f']]);
  expect((await select(plain, order('COLLATE "en_US"'))).flat()).toEqual(sorted);
  expect(await select(await open('sv_SE.UTF-8'), `SELECT 'ä' > 'z'`)).toEqual([['t']]);
});

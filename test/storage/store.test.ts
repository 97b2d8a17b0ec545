import { randomBytes } from 'node:crypto';
import { existsSync, writeFileSync } from 'node:fs';
import pLimit from 'p-limit';
import { describe, expect, test } from 'vitest';
import { backEnds } from '../support/s3.ts';

describe.each(Object.keys(backEnds))('%s', (backEnd) => {
  test('puts, gets and deletes', async () => {
    const store = await backEnds[backEnd]();
    expect([await store.get('a/b'), await store.list('')]).toEqual([undefined, []]);
    for (const text of ['first', '', 'second']) {
      await store.put('a/~2e/b', Buffer.from(text));
      expect(String(await store.get('a/~2e/b'))).toBe(text);
    }
    await store.delete('a/~2e/b');
    await store.delete('a/~2e/b');
    expect([await store.get('a/~2e/b'), await store.list('a')]).toEqual([undefined, []]);
  });

  test('lets one creator of a key win', async () => {
    const store = await backEnds[backEnd]();
    expect(await store.create('key', Buffer.from('first'))).toBe(true);
    const others = await Promise.all(['a', 'b', 'c'].map((text) => store.create('key', Buffer.from(text))));
    expect([others, String(await store.get('key'))]).toEqual([[false, false, false], 'first']);
  });

  test('uploads a large file and removes it', async () => {
    const store = await backEnds[backEnd]();
    const [path, data] = [await store.scratchPath(), randomBytes(17 * 2 ** 20)];
    writeFileSync(path, data);
    await store.upload('a/large', path);
    expect([(await store.get('a/large')).equals(data), existsSync(path)]).toEqual([true, false]);
  });

  test('lists more than a thousand keys in order', async () => {
    const store = await backEnds[backEnd]();
    const keys = Array.from({ length: 1010 }, (_, index) => `a/k${index % 3}/${index}`).sort();
    await pLimit(8).map([...keys, 'a/other', 'ab/k'], (key) => store.put(key, Buffer.from('x')));
    const listed = await store.list('a/k');
    expect(listed.map(({ key }) => key)).toEqual(keys);
    expect(listed[0]).toEqual({ key: keys[0], bytes: 1, modifiedAt: expect.closeTo(Date.now(), -6) });
    expect((await store.list('a/k', keys[1005])).map(({ key }) => key)).toEqual(keys.slice(1006));
  });
});

import { expect, test } from 'vitest';
import { checkBuild } from '../../../src/query/postgres/worker/structs.ts';

test('another build of PGlite is refused by name', () => {
  const program = Buffer.from('\0asm PostgreSQL 19.1 (PGlite 0.7.0) on wasm32-unknown-emscripten');
  expect(() => checkBuild(program)).toThrow(/holds PostgreSQL 19\.1 \(PGlite 0\.7\.0\).*works only with.*Reinstall/);
  expect(() => checkBuild(Buffer.from('\0asm'))).toThrow('an unknown build');
});

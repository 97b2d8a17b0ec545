import { spawnSync } from 'node:child_process';

interface Tool {
  readonly title: string;
  /** Command lines that all succeed if the tool is usable. */
  readonly checks: readonly (readonly [program: string, ...args: string[]])[];
  readonly install: string;
}

/** The programs that tests and benchmarks need besides Node. */
export const tools = {
  psql: {
    title: 'psql',
    checks: [['psql', '--version']],
    install: '`apt install postgresql-client` or `brew install libpq && brew link --force libpq`',
  },
  python: {
    title: 'Python 3',
    checks: [['python3', '-c', 'import ensurepip, venv']],
    install: '`apt install python3-venv` or `brew install python`',
  },
  java: {
    title: 'Java with Maven',
    checks: [
      ['javac', '-version'],
      ['mvn', '--version'],
    ],
    install: '`apt install default-jdk-headless maven` or `brew install maven`',
  },
  java25: {
    title: 'JDK 25',
    checks: [['sh', '-c', 'ls /usr/lib/jvm/*-25-*/bin/java']],
    install: '`apt install openjdk-25-jdk-headless`, on Linux',
  },
  go: { title: 'Go', checks: [['go', 'version']], install: 'the package from https://go.dev/dl or `brew install go`' },
  openssl: {
    title: 'OpenSSL',
    checks: [['openssl', 'version']],
    install: '`apt install openssl` or `brew install openssl`',
  },
  localedef: {
    title: "glibc's localedef with its locales",
    checks: [
      ['localedef', '--version'],
      ['test', '-f', '/usr/share/i18n/locales/ja_JP'],
    ],
    install: '`apt install locales`, on Linux',
  },
} satisfies Record<string, Tool>;

export type ToolName = keyof typeof tools;

export class MissingToolError extends Error {
  override readonly name = 'MissingToolError';

  constructor(readonly tool: ToolName) {
    super(`${tools[tool].title} is missing. Install it with ${tools[tool].install}.`);
  }
}

const found = new Set<ToolName>();

/**
 * Throws unless the tool is on the PATH. Call it in a test, in a hook or in anything that they call. The test runner
 * then leaves that test out and says so at the end, except with `CI=true`, where the test fails.
 */
export function requireTool(name: ToolName): void {
  if (found.has(name)) return;
  const { checks }: Tool = tools[name];
  const isUsable = checks.every(([program, ...args]) => spawnSync(program, args, { stdio: 'ignore' }).status === 0);
  if (!isUsable) throw new MissingToolError(name);
  found.add(name);
}

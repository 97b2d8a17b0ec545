import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

export interface LaunchOptions {
  /** These variables are added to the environment. tarndb's own variables are not inherited from this process. */
  readonly env?: NodeJS.ProcessEnv;
  readonly cwd?: string;
  /** The program to run instead of the checkout's bin/tarndb. */
  readonly program?: string;
}

export interface ProcessResult {
  /** The exit code is null if a signal ended the process. */
  readonly code: number | null;
  readonly stdout: string;
  readonly stderr: string;
}

export interface RunningProcess {
  readonly child: ChildProcess;
  readonly exited: Promise<ProcessResult>;
  /** Returns what the process has written to standard error so far. */
  log(): string;
}

export interface ServerProcess extends RunningProcess {
  readonly port: number;
  /** The URL names the default database and has no password. */
  readonly url: string;
  stop(): Promise<ProcessResult>;
}

const script = fileURLToPath(new URL('../bin/tarndb', import.meta.url));

/** Runs tarndb as a subprocess, for the tests, the demo and the benchmark. */
export function launch(args: readonly string[], { env, cwd, program }: LaunchOptions = {}): RunningProcess {
  const inherited = Object.entries(process.env).filter(([name]) => !/^(BEMIDB|TARNDB|PG|AWS)_/.test(name));
  const child = spawn(program ?? process.execPath, program ? args : [script, ...args], {
    cwd,
    env: { ...Object.fromEntries(inherited), AWS_EC2_METADATA_DISABLED: 'true', ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  const kill = (): boolean => child.kill('SIGKILL');
  // It is killed before other listeners remove the folders that it writes to.
  process.setMaxListeners(0).prependOnceListener('exit', kill);
  const exited = once(child, 'close').then(([code]) => {
    process.off('exit', kill);
    return { code, ...output };
  });
  return { child, exited, log: () => output.stderr };
}

/** Syncs a source into a folder. If the sync fails, it throws an error that holds the log. */
export async function sync(
  source: string,
  storage: string,
  args: string[] = [],
  options?: LaunchOptions,
): Promise<ProcessResult> {
  const result = await launch(['sync', '--pg-database-url', source, '--storage-path', storage, ...args], options)
    .exited;
  if (result.code !== 0) throw new Error(`tarndb sync failed:\n${result.stderr}`);
  return result;
}

/**
 * Serves a folder on a free port. It learns the port from the log, so the level must be info or finer. A test or a
 * benchmark counts on its queries really running, so results are reused only if `args` has `--result-cache`.
 */
export async function startServer(
  storage: string,
  args: string[] = [],
  options?: LaunchOptions,
): Promise<ServerProcess> {
  const env = { TARNDB_RESULT_CACHE: 'false', ...options?.env };
  const running = launch(['start', '--port', '0', '--storage-path', storage, ...args], { ...options, env });
  const port = await new Promise<number>((resolve, reject) => {
    running.child.stderr?.on('data', function watchLog() {
      const found = /"port":(\d+).*"msg":"Listening/.exec(running.log());
      if (!found) return;
      running.child.stderr?.off('data', watchLog);
      resolve(Number(found[1]));
    });
    running.exited.then(({ stderr }) => reject(new Error(`tarndb start failed:\n${stderr}`)), reject);
  });
  return {
    ...running,
    port,
    url: `postgres://postgres@127.0.0.1:${port}/bemidb`,
    stop() {
      running.child.kill('SIGINT');
      return running.exited;
    },
  };
}

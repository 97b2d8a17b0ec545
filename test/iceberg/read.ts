import { execFile } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { cacheFolder, pythonWith } from '../../scripts/python.ts';
import { requireTool } from '../../scripts/tools.ts';
import { temporaryFolder } from '../support/tarndb.ts';

const readers = [
  'pyiceberg[pyarrow]==0.12.0',
  'polars==2.1.0',
  'duckdb==1.5.5',
  'duckdb-extension-iceberg==1.5.5',
  'duckdb-extension-avro==1.5.5',
  'duckdb-extension-httpfs==1.5.5',
  'pytz',
];

/** Gives requests to the function of read.py that is named `reader`, and returns its answers. */
export async function read(reader, requests, settings = {}, packages = readers) {
  // Python's requests would prefer these variables to the certificate that a test gives it.
  const { REQUESTS_CA_BUNDLE: _requests, CURL_CA_BUNDLE: _curl, ...inherited } = process.env;
  const env = { ...inherited, AWS_EC2_METADATA_DISABLED: 'true', SPARK_LOCAL_IP: '127.0.0.1', TZ: 'UTC' };
  const python = pythonWith(packages);
  const reading = promisify(execFile)(python, [join(import.meta.dirname, 'read.py')], {
    env: { ...env, PYSPARK_PYTHON: python },
    cwd: cacheFolder,
    maxBuffer: 2 ** 28,
  });
  reading.child.stdin.end(JSON.stringify({ reader, requests, settings }));
  return JSON.parse((await reading).stdout.trim().split('\n').at(-1));
}

async function icebergJar(name) {
  const path = join(cacheFolder, `${name}-1.10.1.jar`);
  const copy = ['dependency:copy', `-Dartifact=org.apache.iceberg:${name}:1.10.1`, `-DoutputDirectory=${cacheFolder}`];
  if (!existsSync(path)) await promisify(execFile)('mvn', ['-q', ...copy], { cwd: cacheFolder });
  return path;
}

/** Spark is a download of some 400 MB and needs Java and Maven, so only the slow tests may call this. */
export async function readWithSpark(requests, settings) {
  requireTool('java');
  const jars = [await icebergJar('iceberg-spark-runtime-3.5_2.12'), await icebergJar('iceberg-aws-bundle')];
  const defaults = {
    'spark.master': 'local[1]',
    'spark.jars': jars.join(),
    'spark.sql.caseSensitive': 'true',
    'spark.sql.shuffle.partitions': '2',
    'spark.driver.extraJavaOptions': '-XX:TieredStopAtLevel=1',
    'spark.ui.enabled': 'false',
  };
  return read('spark', requests, { ...defaults, ...settings }, ['pyspark==3.5.6']);
}

/** Trino is some 400 files from Maven Central, so only the slow tests may call this. A failed query gives its error as a row. */
export async function readWithTrino(queries, schema, properties) {
  requireTool('java');
  requireTool('java25');
  const home = join(
    '/usr/lib/jvm',
    readdirSync('/usr/lib/jvm').find((name) => name.includes('-25-')),
  );
  const options = {
    cwd: join(import.meta.dirname, 'trino'),
    env: { ...process.env, JAVA_HOME: home, AWS_EC2_METADATA_DISABLED: 'true' },
    maxBuffer: 2 ** 28,
  };
  const classPath = join(cacheFolder, 'trino-476-class-path.txt');
  const resolve = ['-q', 'dependency:build-classpath', `-Dmdep.outputFile=${classPath}`];
  if (!existsSync(classPath)) await promisify(execFile)('mvn', resolve, options);
  const flags = [
    '-XX:TieredStopAtLevel=1',
    '--add-modules=jdk.incubator.vector',
    '-cp',
    readFileSync(classPath, 'utf8'),
  ];
  const output = join(temporaryFolder(), 'answers.json');
  const reading = promisify(execFile)(join(home, 'bin/java'), [...flags, 'ReadWithTrino.java'], options);
  reading.child.stdin.end(JSON.stringify({ properties, schema, queries, output }));
  await reading;
  return JSON.parse(readFileSync(output, 'utf8'));
}

/** Returns the properties with which Iceberg's own libraries reach a bucket of the S3 test server. */
export function s3Properties({ awsS3Endpoint, awsRegion, awsAccessKeyId, awsSecretAccessKey }) {
  return {
    's3.endpoint': `http://${awsS3Endpoint}`,
    's3.region': awsRegion,
    's3.access-key-id': awsAccessKeyId,
    's3.secret-access-key': awsSecretAccessKey,
  };
}

/** Turns an answer of the reader `pyiceberg` into rows. */
export function rowsOf({ columns }) {
  return columns[0].map((_, index) => columns.map((column) => column[index]));
}

/** Sorts rows, and drops the zeros with which Iceberg's decimals are padded. */
export function comparable(rows) {
  const unpadded = (value) => value?.replace(/^(-?\d+)(?:(\.\d*[1-9])0*|\.0+)$/, '$1$2') ?? null;
  return rows.map((row) => JSON.stringify(row.map(unpadded))).sort();
}

import { destination, type Level, type Logger, pino, stdTimeFunctions } from 'pino';

/** Logs go to standard error: as sentences on a terminal, as JSON lines elsewhere. */
export function createLogger(level: Level): Logger {
  const stream = process.stderr.isTTY ? { write: writeForPeople } : destination({ fd: 2, sync: true });
  const formatters = { level: (label: string) => ({ level: label }) };
  return pino({ level, base: null, timestamp: stdTimeFunctions.isoTime, formatters }, stream);
}

function writeForPeople(line: string): void {
  const { level, time: _, msg, ...fields } = JSON.parse(line);
  const details = level !== 'info' && Object.keys(fields).length > 0 ? ` ${JSON.stringify(fields)}` : '';
  // The escape wipes a progress line that may be showing.
  process.stderr.write(`\r\x1b[K${level === 'info' ? '' : `${level}: `}${msg}${details}\n`);
}

import { closeSync, fstatSync, openSync, renameSync, writeSync } from 'node:fs';
import { pino } from 'pino';
import type { Logger } from '../../cluster/runtime/runtime.js';

/** Beyond this the log moves to `NAME.1`, in place of the one before. */
const MAX_LOG_BYTES = 32 << 20;

/** Writes synchronously, so that the last line before an exit is there. */
export function openLog(path: string, alsoToStdout: boolean): Logger {
  let fd = openSync(path, 'a', 0o600);
  const write = (record: string): void => {
    const { time, level, msg } = JSON.parse(record) as { time: number; level: number; msg: string };
    const line = `${new Date(time).toISOString()} ${pino.levels.labels[level]?.toUpperCase().padEnd(5)} ${msg}\n`;
    if (alsoToStdout) process.stdout.write(line);
    try {
      writeSync(fd, line);
      if (fstatSync(fd).size < MAX_LOG_BYTES) return;
      renameSync(path, `${path}.1`);
      const full = fd;
      fd = openSync(path, 'a', 0o600);
      closeSync(full);
    } catch {
      // A full disk must not stop the node, and there is nowhere left to report it.
    }
  };
  const level = process.env.SHOAL_LOG_LEVEL || 'info';
  if (!Object.hasOwn(pino.levels.values, level)) {
    throw new Error(`SHOAL_LOG_LEVEL must be debug, info, warn or error, not ${level}`);
  }
  return pino({ level, base: undefined }, { write });
}

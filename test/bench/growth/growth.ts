/** How Shoal holds up as it is filled, fragmented, shared and left alone. Each part has a fresh cluster. */
import { FIO_PACKAGES } from '../fio.js';
import { installPackages } from '../packages.js';
import { inWorkspace } from '../workspace.js';
import { halves } from './halves.js';
import { idle } from './idle.js';
import { manyFiles } from './many-files.js';
import { overwrites } from './overwrites.js';

export const PARTS = { files: manyFiles, overwrites, halves, idle };

type Part = keyof typeof PARTS;

export interface GrowthOptions {
  readonly only?: readonly Part[];
  readonly files: number;
  readonly mib: number;
  readonly overwrites: number;
  readonly rounds: number;
  readonly seconds: number;
}

export async function benchGrowth(signal: AbortSignal, options: GrowthOptions): Promise<void> {
  const parts = new Set(options.only ?? (Object.keys(PARTS) as Part[]));
  if (parts.has('overwrites') || parts.has('halves')) {
    await inWorkspace(signal, (workspace) => installPackages(workspace, FIO_PACKAGES));
  }
  for (const part of parts) {
    console.error(`Measuring: ${part}`);
    await inWorkspace(signal, async (workspace) => console.log(`${await PARTS[part](workspace, options)}\n`));
  }
}

import type { FileSystemConfig } from '../../../cluster/membership/file-system-config.generated.js';
import type { CatalogRecord } from '../../metadata/catalog.generated.js';

/** An inode space that has a limit. */
export interface Space {
  readonly maxInodes: number;
  readonly filesets: number[];
}

/** What quotas take from the configuration and the catalog. */
export interface Setting {
  readonly isOn: boolean;
  readonly perFileset: boolean;
  /** The space of each live fileset. */
  readonly filesets: ReadonlyMap<number, number>;
  readonly spaces: ReadonlyMap<number, Space>;
}

export const NO_QUOTAS: Setting = { isOn: false, perFileset: false, filesets: new Map(), spaces: new Map() };

export function settingOf({ quotas, perFilesetQuotas }: FileSystemConfig, catalog: CatalogRecord): Setting {
  const live = catalog.filesets.filter(({ state }) => state === 'live');
  const spaces = new Map<number, Space>();
  for (const { id, maxInodes } of live) if (maxInodes > 0) spaces.set(id, { maxInodes, filesets: [] });
  for (const { id, space } of catalog.filesets) spaces.get(space)?.filesets.push(id);
  return {
    isOn: quotas,
    perFileset: perFilesetQuotas,
    filesets: new Map(live.map(({ id, space }) => [id, space])),
    spaces,
  };
}

/** Whether a change of the catalog changes the setting, or ends a restore, which adds to usage without a share. */
export function concernsQuotas(before: CatalogRecord, after: CatalogRecord): boolean {
  const outline = ({ filesets }: CatalogRecord): string =>
    filesets.map(({ id, maxInodes, state }) => `${id} ${maxInodes} ${state}`).join();
  return (before.restore !== undefined && after.restore === undefined) || outline(before) !== outline(after);
}

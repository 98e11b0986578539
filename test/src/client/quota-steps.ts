/** What the tests of quotas do on a simulated cluster. */
import { constants } from 'node:fs';
import { createFileset, linkFileset, readCatalog } from '../../../src/client/administration.js';
import { editQuotas, followQuotaAttributes, listQuotas } from '../../../src/client/quota-administration.js';
import { configure } from './layouts.js';

export const PAGE = 4096;

export const volumeOf = (cluster) => cluster.hosts.findLast(({ isServing }) => isServing).host.volume;

export async function setAttributes(cluster, attributes = { quotas: true, filesetDf: true }): Promise<void> {
  await configure(cluster, (fileSystem) => Object.assign(fileSystem, attributes));
  await followQuotaAttributes(volumeOf(cluster));
}

export const limit = (cluster, kind, id, changes, fileset = undefined) =>
  editQuotas(volumeOf(cluster), { limits: [{ kind, id, fileset, changes }] });

export const setPolicy = (cluster, kind, edit) => editQuotas(volumeOf(cluster), { policies: [{ kind, ...edit }] });

export async function quotaOf(cluster, kind, id, fileset = undefined) {
  return (await listQuotas(volumeOf(cluster), { kind, id, fileset })).rows[0];
}

/** Links it under its name in the directory, and resolves with its id. */
export async function addFileset(cluster, paths, name, { space, ...attributes } = {}, directory = ''): Promise<number> {
  const volume = volumeOf(cluster);
  await createFileset(volume, { name, space, attributes });
  await linkFileset(volume, { name, directory: await paths.resolve(directory), junction: name });
  return (await readCatalog(volume)).filesets.find((fileset) => fileset.name === name).id;
}

/** Resolves with the handle of a new file. */
export async function createAs(paths, path, uid, gid = uid): Promise<number> {
  const [directory, name] = await paths.place(path);
  return (await paths.fs.create(directory, name, { mode: 0o100666, umask: 0, uid, gid }, constants.O_RDWR)).handle;
}

export async function writeAs(paths, path, uid, pages, gid = uid): Promise<void> {
  const handle = await createAs(paths, path, uid, gid);
  try {
    await paths.fs.write(handle, 0, Buffer.alloc(pages * PAGE, 1), {});
  } finally {
    paths.fs.release(handle);
  }
}

/** Repeats a step until it fails with the code, and resolves with how often it worked. */
export async function repeatUntil(code: string, step, most = 5000): Promise<number> {
  for (let count = 0; count < most; count++) {
    try {
      await step(count);
    } catch (error) {
      if (error.code === code) return count;
      throw error;
    }
  }
  throw new Error(`no ${code} in ${most} steps`);
}

/** Resolves with how many pages a new file took before EDQUOT. */
export async function fillAs(paths, path, uid, pause = async () => {}): Promise<number> {
  const handle = await createAs(paths, path, uid);
  try {
    return await repeatUntil('EDQUOT', async (page) => {
      await paths.fs.write(handle, page * PAGE, Buffer.alloc(PAGE, 1), {});
      await pause();
    });
  } finally {
    paths.fs.release(handle);
  }
}

export const createAllAs = (paths, prefix, uid, code = 'EDQUOT') =>
  repeatUntil(code, async (count) => paths.fs.release(await createAs(paths, `${prefix}${count}`, uid)));

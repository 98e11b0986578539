import * as admin from '../../../src/client/administration.js';
import { allHistoryKeys, allPreservedKeys } from '../../../src/metadata/keys.js';
import { Paths } from '../../sim/paths.js';
import { onSite } from '../maintenance/site.js';

/** Filesets and snapshots of a site, by name and path. The node without a disk gives the commands. */
class Desk {
  constructor(readonly site) {}

  get volume() {
    return this.site.admin.volume;
  }

  on(node: number): Paths {
    return new Paths(this.site.hosts[node - 1].fs);
  }

  snap = (name, fileset?) => admin.createSnapshot(this.volume, { name, fileset });
  drop = (name, fileset?) => admin.deleteSnapshot(this.volume, { name, fileset });
  restore = (name, fileset?) => admin.restoreSnapshot(this.volume, { name, fileset });
  unlink = (name, force = false) => admin.unlinkFileset(this.volume, { name, force });
  remove = (name, force = false) => admin.deleteFileset(this.volume, { name, force });
  catalog = () => admin.readCatalog(this.volume);

  /** Independent, unless it is given a `space`. */
  async fileset(name, path?, { space = undefined, ...attributes } = {}) {
    await admin.createFileset(this.volume, { name, space, attributes });
    if (path) await this.link(name, path);
  }

  async link(name, path) {
    const [directory, junction] = await this.site.paths.place(path);
    await admin.linkFileset(this.volume, { name, directory, junction });
  }

  /** Every path below, with a file's text or `/` for a directory. It also checks each directory's link count. */
  async tree(top = '', paths: Paths = this.on(2)): Promise<Record<string, string>> {
    const found = {};
    const visit = async (path) => {
      let subdirectories = 0;
      for (const name of await paths.list(top + path)) {
        if (name === '.snapshots') continue;
        const below = `${path}/${name}`;
        const isDirectory = ((await paths.stat(top + below)).mode & 0o170000) === 0o040000;
        found[below] = isDirectory ? '/' : (await paths.read(top + below)).toString('latin1');
        if (isDirectory && ++subdirectories) await visit(below);
      }
      const { nlink } = await paths.stat(top + path);
      if (nlink !== 2 + subdirectories) throw new Error(`${top}${path} has ${nlink} links`);
    };
    await visit('');
    return found;
  }

  async diff(from, to?, fileset?): Promise<string[]> {
    const lines = [];
    let cursor;
    do {
      const page = await admin.diffSnapshots(this.volume, { from, to, fileset }, cursor);
      lines.push(...page.changes.map(({ kind, path, oldPath }) => `${kind} ${oldPath ? `${oldPath} ` : ''}${path}`));
      cursor = page.cursor;
    } while (cursor);
    return lines.sort();
  }

  /** In extents on disks, once every node has settled. */
  async storedBytes(): Promise<number> {
    await this.site.sleep(3000);
    return (await this.site.extents()).reduce((sum, { length }) => sum + length, 0);
  }

  async versions(): Promise<number> {
    const { state } = this.site.manager().host.member.replica;
    const lists = await Promise.all(
      [allHistoryKeys, allPreservedKeys].map(({ from, to }) => state.scan(from, to, 1e6)),
    );
    return lists.flat().length;
  }
}

export function atDesk(title: string, body, options = {}): void {
  onSite(title, { disks: ['1a', '2a', '3a'], ...options }, (t, site) => body(t, new Desk(site), site));
}

export async function codeOf(work): Promise<string> {
  try {
    await work();
    return 'no error';
  } catch (error) {
    return error.code ?? error.message;
  }
}

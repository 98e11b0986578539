import type { Entry } from '../../../cluster/storage/store.js';
import type { Ino } from '../../../fuse/file-system.js';
import type { FilesetRecord } from '../../metadata/catalog.generated.js';
import { isDirectory } from '../../metadata/inode.js';
import { entryKeys, keyAfter } from '../../metadata/keys.js';
import { placeOfKey } from '../../metadata/paths.js';
import { EntryRecord } from '../../metadata/records.generated.js';
import { decodeIfSound } from '../../metadata/records.js';
import { Draft, NO_ENTRY } from './draft.js';
import type { CatalogKeeper } from './keeper.js';
import { toEdit } from './names.js';

const PAGE_ENTRIES = 256;

/** Removes a condemned fileset's names from the leaves up, so that each step leaves a sound tree to resume from. */
export async function purgeFileset(keeper: CatalogKeeper, fileset: FilesetRecord): Promise<void> {
  const draft = new Draft(keeper.steward);
  try {
    await empty(draft, fileset.id, fileset.root);
    await keeper.steward.gate.pass(() => draft.commit());
  } finally {
    draft.close();
  }
  await keeper.change(
    async ({ next, draft: last }) => {
      await last.take([fileset.root]);
      dropLink(last, fileset.root);
      toEdit(next, fileset).state = 'deleted';
    },
    { quiet: true },
  );
}

async function empty(draft: Draft, fileset: number, directory: Ino): Promise<void> {
  const { replica, gate } = draft.steward;
  for (let { from, to } = entryKeys(directory, 0); ; ) {
    const page = await replica.state.scan(from, to, PAGE_ENTRIES);
    const inos = page.map(([, value]) => decodeIfSound(value, EntryRecord)?.ino ?? 0);
    for (const ino of inos) {
      const child = draft.inode(ino);
      const isBelow = child?.fileset === fileset && isDirectory(child.mode) && child.parent === directory;
      if (isBelow && child.size > 0 && ino !== directory) await empty(draft, fileset, ino);
    }
    await draft.take([directory, ...inos]);
    for (const [index, [key]] of page.entries()) {
      const ino = inos[index] as Ino;
      const child = draft.inode(ino);
      if (child) draft.setName(placeOfKey(key), ino, child.mode, -1);
      else draft.putEntry(placeOfKey(key), NO_ENTRY);
      if (child?.fileset === fileset) dropLink(draft, ino);
    }
    if (draft.isFull) await gate.pass(() => draft.commit());
    if (page.length < PAGE_ENTRIES) return;
    from = keyAfter((page.at(-1) as Entry)[0]);
  }
}

function dropLink(draft: Draft, ino: Ino): void {
  const record = draft.inode(ino);
  if (!record?.nlink) return;
  draft.putInode(ino, { ...record, nlink: isDirectory(record.mode) ? 0 : record.nlink - 1 });
}

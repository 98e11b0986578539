/** The manager's side of a survey: each request reads a bounded stretch of the live metadata, and keeps nothing. */
import { defineMethod, type Method, RpcError } from '../../../cluster/rpc/method.js';
import type { Key, StoreReader } from '../../../cluster/storage/store.js';
import type { Ino } from '../../../fuse/file-system.js';
import { placementOfExtent } from '../../client/data/copy-plan.js';
import type { Manager } from '../../manager/manager.js';
import { groupOf } from '../../manager/protocol.js';
import { PreservedRecord, type SnapshotRecord } from '../../metadata/catalog.generated.js';
import {
  allBlockKeys,
  allEntryKeys,
  allPreservedKeys,
  extentKey,
  inodeKey,
  inoOfKey,
  type KeyRange,
  keyAfter,
  keyOfPreservedKey,
  kindOfKey,
  snapshotOfPreservedKey,
} from '../../metadata/keys.js';
import { type Place, placeOfKey } from '../../metadata/paths.js';
import { extentsOf } from '../../metadata/pieces.js';
import { BlockRecord, EntryRecord, ExtentRecord, InodeRecord } from '../../metadata/records.generated.js';
import { decodeIfSound } from '../../metadata/records.js';
import { heirOf, inodeIn } from '../../metadata/versions.js';
import type { FileSystemHost } from '../../node/file-system-host.js';
import { pagesOf } from '../fsck/walk.js';
import { addHit, Judge } from './judge.js';
import { Namespace } from './names.js';
import { BlockSurvey, FoundNames, Hits, NameSurvey } from './survey.generated.js';

const MAX_REQUEST_RECORDS = 8192;

export const blockSurveyMethod = (fileSystem: number): Method<BlockSurvey, Hits> =>
  defineMethod(`${groupOf(fileSystem)}/survey-blocks`, BlockSurvey, Hits);
export const nameSurveyMethod = (fileSystem: number): Method<NameSurvey, FoundNames> =>
  defineMethod(`${groupOf(fileSystem)}/survey-names`, NameSurvey, FoundNames);

/** Returns the function that ends this. */
export function serveSurveys(host: FileSystemHost): () => void {
  const { rpc, fileSystem } = host.context;
  const stops = [
    rpc.serve(blockSurveyMethod(fileSystem().id), (request) => surveyBlocks(host, request)),
    rpc.serve(nameSurveyMethod(fileSystem().id), (request) => surveyNames(host, request)),
  ];
  return () => {
    for (const stop of stops) stop();
  };
}

async function surveyBlocks(host: FileSystemHost, { query, from }: BlockSurvey): Promise<Hits> {
  const manager = managerOf(host);
  const { state } = manager.replica;
  const judge = new Judge(host.context.cluster.config(), host.context.fileSystem(), query);
  const { hits }: Hits = { hits: [] };
  const visitBlock = (key: Key, block: Uint8Array | undefined, snapshot?: SnapshotRecord): void => {
    const ino = inoOfKey(key);
    const file = snapshot ? inodeIn(state, snapshot, ino) : decodeIfSound(state.get(inodeKey(ino)), InodeRecord);
    for (const id of extentsOf(decodeIfSound(block, BlockRecord)?.pieces ?? [])) {
      const extent = decodeIfSound(state.get(extentKey(id)), ExtentRecord);
      if (!file || !extent) continue;
      // No job moves a snapshot's data to where its file once wanted it.
      const hit = judge.hitOf(ino, snapshot ? { ...file, ...placementOfExtent(extent) } : file, extent);
      if (hit)
        addHit(hits, { ...hit, snapshot: snapshot && { id: snapshot.id, global: snapshot.space === undefined } });
    }
  };
  if (from < allPreservedKeys.from) {
    const next = await visitStretch(host, allBlockKeys, from, visitBlock);
    return { hits, next: next ?? allPreservedKeys.from };
  }
  const snapshots = new Map(manager.catalog().record.snapshots.map((snapshot) => [snapshot.id, snapshot]));
  const next = await visitStretch(host, allPreservedKeys, from, (stored, value) => {
    const [key, snapshot] = [keyOfPreservedKey(stored), snapshots.get(snapshotOfPreservedKey(stored))];
    if (kindOfKey(key) !== 'block' || !snapshot) return;
    const version = decodeIfSound(value, PreservedRecord);
    // The versions of a snapshot that is being deleted are on their way to an older one, or to nowhere.
    const heir =
      version && snapshot.deleting ? heirOf(state, manager.catalog(), key, version.fileset, snapshot.id) : snapshot.id;
    if (snapshots.has(heir)) visitBlock(key, version?.record, snapshot);
  });
  return { hits, next };
}

async function surveyNames(host: FileSystemHost, { inos, snapshot: id, from }: NameSurvey): Promise<FoundNames> {
  const manager = managerOf(host);
  const catalog = manager.catalog();
  const snapshot = catalog.record.snapshots.find((each) => each.id === id && !each.deleting);
  if (id !== undefined && !snapshot) return { paths: inos.map((ino) => ({ ino, path: '' })) };
  const namespace = new Namespace(manager.replica.state, catalog, snapshot);
  const places = new Map<Ino, Place | undefined>();
  let next: Key | undefined;
  if (from === undefined) {
    for (const ino of inos) {
      const found = await namespace.placesOf(ino);
      if (found) places.set(ino, found[0]);
    }
  } else {
    const wanted = new Set(inos);
    const visit = (key: Key, value: Uint8Array): void => {
      const ino = decodeIfSound(value, EntryRecord)?.ino ?? 0;
      if (wanted.delete(ino)) places.set(ino, placeOfKey(key));
    };
    next = await visitStretch(host, allEntryKeys, from, visit, namespace.state);
  }
  const paths: FoundNames['paths'] = [];
  for (const [ino, place] of places) paths.push({ ino, path: place ? await namespace.pathOf(place) : '' });
  managerOf(host, manager);
  return { paths, next };
}

/** A former manager's state may be replaced under a read. */
function managerOf({ member }: FileSystemHost, expected = member?.manager): Manager {
  if (!expected || member?.manager !== expected) throw new RpcError('not-leader', 'this node is not the manager');
  return expected;
}

/** Resolves with the key to go on from, or with nothing at the end of the range. An empty `from` is its start. */
async function visitStretch(
  host: FileSystemHost,
  range: KeyRange,
  from: Key,
  visit: (key: Key, value: Uint8Array) => void,
  state: StoreReader = managerOf(host).replica.state,
): Promise<Key | undefined> {
  const manager = managerOf(host);
  let visited = 0;
  for await (const page of pagesOf(state, { from: from || range.from, to: range.to }, host.context.runtime.clock)) {
    managerOf(host, manager);
    for (const [key, value] of page) {
      visit(key, value);
      if (++visited === MAX_REQUEST_RECORDS) return keyAfter(key);
    }
  }
  return undefined;
}

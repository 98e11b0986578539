/** The manager's side of a survey: each request reads a bounded stretch of the live metadata, and keeps nothing. */
import { defineMethod, type Method, RpcError } from '../../../cluster/rpc/method.js';
import type { Key, StoreReader } from '../../../cluster/storage/store.js';
import { groupOf } from '../../manager/protocol.js';
import {
  allBlockKeys,
  allEntryKeys,
  extentKey,
  inodeKey,
  inoOfKey,
  type KeyRange,
  keyAfter,
  nameOfEntryKey,
  ROOT_INO,
} from '../../metadata/keys.js';
import { extentsOf } from '../../metadata/pieces.js';
import { BlockRecord, EntryRecord, ExtentRecord, InodeRecord } from '../../metadata/records.generated.js';
import { decodeIfSound } from '../../metadata/records.js';
import type { FileSystemHost } from '../../node/file-system-host.js';
import { pagesOf } from '../fsck/walk.js';
import { addHit, Judge } from './judge.js';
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
  const judge = new Judge(host.context.cluster.config(), host.context.fileSystem(), query);
  const { hits }: Hits = { hits: [] };
  const next = await visitStretch(host, allBlockKeys, from, (state, key, value) => {
    const ino = inoOfKey(key);
    const file = decodeIfSound(state.get(inodeKey(ino)), InodeRecord);
    for (const id of extentsOf(decodeIfSound(value, BlockRecord)?.pieces ?? [])) {
      const extent = decodeIfSound(state.get(extentKey(id)), ExtentRecord);
      const hit = file && extent && judge.hitOf(ino, file, extent);
      if (hit) addHit(hits, hit);
    }
  });
  return { hits, next };
}

async function surveyNames(host: FileSystemHost, { inos, from }: NameSurvey): Promise<FoundNames> {
  const wanted = new Set(inos);
  const names: FoundNames['names'] = [];
  const ancestors = new Set<number>();
  const next = await visitStretch(host, allEntryKeys, from, (state, key, value) => {
    const ino = decodeIfSound(value, EntryRecord)?.ino ?? 0;
    if (!wanted.delete(ino)) return;
    names.push({ ino, name: nameOfEntryKey(key), directory: inoOfKey(key) });
    for (let at = inoOfKey(key); at !== ROOT_INO && !ancestors.has(at); ) {
      ancestors.add(at);
      at = decodeIfSound(state.get(inodeKey(at)), InodeRecord)?.parent ?? ROOT_INO;
    }
  });
  return { names, ancestors: [...ancestors], next };
}

/** Resolves with the key to go on from, or with nothing at the end of the range. An empty `from` is its start. */
async function visitStretch(
  host: FileSystemHost,
  range: KeyRange,
  from: Key,
  visit: (state: StoreReader, key: Key, value: Uint8Array) => void,
): Promise<Key | undefined> {
  const manager = host.member?.manager;
  const notManager = new RpcError('not-leader', 'this node is not the manager');
  if (!manager) throw notManager;
  const { state } = manager.replica;
  let visited = 0;
  for await (const page of pagesOf(state, { from: from || range.from, to: range.to }, host.context.runtime.clock)) {
    if (host.member?.manager !== manager) throw notManager;
    for (const [key, value] of page) {
      visit(state, key, value);
      if (++visited === MAX_REQUEST_RECORDS) return keyAfter(key);
    }
  }
  return undefined;
}

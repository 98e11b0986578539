/**
 * Keeps account of what the kernel caches, and takes it back.
 *
 * The rule: a revoke never waits on the kernel in a cycle, and yet no later call sees stale state. Dropping attributes
 * never blocks, but dropping names or pages waits for locks that an unanswered request may hold. The way out is the
 * gate. Once an inode's attributes are invalid, each path walk through it (`default_permissions`) and each cached read
 * of it (AUTO_INVAL_DATA) begins with GETATTR. So the attributes go at once, names and pages go on other threads, and
 * until they are gone GETATTR is held back and no other reply makes the attributes valid.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Attributes, FileSystem, Ino, KernelCache, Name, Result } from '../file-system.js';
import type { Notifier } from '../wire/notifier.js';
import type { Features } from '../wire/protocol.js';
import { CachedNames } from './cached-names.js';
import { CachedPages } from './cached-pages.js';
import { atMost } from './deadline.js';
import { DirectoryPlaces } from './directory-places.js';
import { InodeRecord, NEVER, TIMEOUT_SLACK_MS } from './inode-record.js';

/** How long a thread may take from getting a reply to acting on it. */
const GRACE_MS = 1000;
const MAX_ATTRIBUTES_MS = 1000;
/** For how long after its daemon has died a mount may still answer from the kernel's cache. */
export const AFTERLIFE_MS: number = MAX_ATTRIBUTES_MS + 200;
const REMEMBER_CONTENTION_MS = 5000;
const SWEEP_INTERVAL_MS = 2000;
const MAX_RETRY_INTERVAL_MS = 32;
const SET_ID_BITS = 0o6000;

export class CacheLedger implements KernelCache {
  readonly places: DirectoryPlaces;
  private readonly records = new Map<Ino, InodeRecord>();
  private withdrawn = false;
  private readonly sweeper = setInterval(() => this.sweep(performance.now()), SWEEP_INTERVAL_MS).unref();

  constructor(
    private readonly fileSystem: Pick<FileSystem, 'cacheableMs' | 'forget'>,
    private readonly notifier: Notifier,
    readonly features: Features,
  ) {
    this.places = new DirectoryPlaces(notifier, (directory, work) => {
      notifier.expireAttributes(directory);
      this.record(directory).closeGateUntil(work);
    });
  }

  invalidate(ino: Ino, contended: boolean): Result<void> {
    const record = contended ? this.record(ino) : this.records.get(ino);
    if (!record) return;
    const now = performance.now();
    if (contended) record.contendedAt = now;
    const attributesGone = this.expireAttributes(record);
    record.names?.expire(now);
    record.pages?.doubtSize();
    const pagesGone = record.pages?.invalidate();
    const waits = [attributesGone, pagesGone, ...(contended ? this.expireOwnNames(record, now) : [])];
    if (waits.some((wait) => wait instanceof Promise)) return Promise.all(waits).then(() => {});
  }

  async invalidateAll(): Promise<void> {
    await Promise.all(Array.from(this.records.keys(), (ino) => this.invalidate(ino, false)));
  }

  /** Before the connection closes: descriptors that stay open must not be served from a cache that nobody can revoke. */
  async withdraw(): Promise<void> {
    this.withdrawn = true;
    await Promise.all(Array.from(this.records.values(), (record) => this.expireAttributes(record)));
  }

  mayOpen(ino: Ino): boolean {
    const record = this.records.get(ino);
    return record !== undefined && record.lookups > 0 && performance.now() < record.mayOpenUntil;
  }

  stop(): void {
    clearInterval(this.sweeper);
    this.records.clear();
  }

  /** Valid for this synchronous run, and for as long as the inode is open. */
  record(ino: Ino): InodeRecord {
    let record = this.records.get(ino);
    if (!record) {
      record = new InodeRecord(ino);
      this.records.set(ino, record);
    }
    return record;
  }

  /** `isNew` says that the kernel cannot have pages from before. */
  pagesOf(record: InodeRecord, isNew: boolean): CachedPages {
    record.pages ??= new CachedPages(record, this.notifier, !isNew);
    return record.pages;
  }

  /** Chooses the time-out for attributes in a reply that the kernel discards if an invalidation has overtaken it. */
  handOutAttributes(attributes: Attributes, now: number): number {
    const record = this.noteAttributes(attributes);
    const timeoutMs = Math.floor(Math.min(this.leaseMs(record.ino), record.quietMs(now), MAX_ATTRIBUTES_MS));
    if (timeoutMs > 0) record.attributesUntil = Math.max(record.attributesUntil, now + timeoutMs + GRACE_MS);
    return timeoutMs;
  }

  /** For attributes that go out with time-out 0. */
  noteAttributes(attributes: Attributes): InodeRecord {
    const record = this.record(attributes.ino);
    record.setId = (attributes.mode & SET_ID_BITS) !== 0;
    return record;
  }

  /** Chooses the time-out for a name in a reply. Without `ino`, the name is absent. */
  handOutName(directory: Ino, name: Name, ino: Ino | undefined, now: number): number {
    const leaseMs = Math.min(this.leaseMs(directory), this.leaseMs(ino ?? directory));
    return this.namesOf(directory).handOut(name, ino === undefined ? undefined : this.record(ino), leaseMs, now);
  }

  /** What the kernel's entry leads to, if it may be valid. */
  inodeNamed(directory: Ino, name: Name): Ino | undefined {
    return this.records.get(directory)?.names?.inodeNamed(name);
  }

  /** Counts a reply that names the inode. */
  lookedUp(ino: Ino, nameMs: number, now: number): void {
    const record = this.record(ino);
    record.lookups++;
    record.mayOpenUntil = Math.max(record.mayOpenUntil, now + nameMs + GRACE_MS);
  }

  forgotten(ino: Ino, lookups: number): void {
    const record = this.records.get(ino);
    // A FORGET can be read after a later reply has given the kernel the inode again.
    if (!record || performance.now() >= record.mayOpenUntil) this.places.forget(ino);
    if (record) record.lookups = Math.max(0, record.lookups - lookups);
    if (!record?.lookups) this.fileSystem.forget(ino);
  }

  /** The kernel keeps an ACL, or the absence of one, without a time-out. */
  aclHandedOut(ino: Ino): void {
    if (this.fileSystem.cacheableMs(ino) > 0) this.record(ino).aclCached = true;
    else this.notifier.expireAttributes(ino);
  }

  nameMade(directory: Ino, name: Name, now: number): void {
    this.directoryChanged(directory, now);
    this.namesOf(directory).replaced(name, now);
  }

  directoryChanged(directory: Ino, now: number): void {
    this.namesOf(directory).changed(now);
  }

  /** A rename moves the kernel's entry, with its time-out, to the new name. */
  nameMoved(from: Ino, to: Ino, toName: Name, ino: Ino | undefined, now: number): void {
    const source = this.record(from);
    if (!source.names || source.names.until <= now) return;
    const names = this.namesOf(to);
    names.add(toName, ino === undefined ? undefined : this.record(ino), source.names.until);
    // The entry may have been stale, and has now escaped the notification that is on its way to the old name.
    if (source.gate || this.leaseMs(to) === 0) {
      this.notifier.expireAttributes(to);
      names.expire(now);
    }
  }

  /** The kernel does not expect a write or a truncating open to change the mode. */
  setIdCleared(record: InodeRecord): void {
    if (record.setId) this.notifier.expireAttributes(record.ino);
  }

  /** By a request whose reply does not say so. */
  attributesChanged(ino: Ino): void {
    this.notifier.expireAttributes(ino);
  }

  private leaseMs(ino: Ino): number {
    return this.withdrawn ? 0 : Math.max(0, this.fileSystem.cacheableMs(ino) - TIMEOUT_SLACK_MS);
  }

  private namesOf(directory: Ino): CachedNames {
    const record = this.record(directory);
    record.names ??= new CachedNames(record, this.notifier, this.features);
    return record.names;
  }

  /**
   * The kernel decides who may chmod, chown, set times or delete from a sticky directory by the owner that it last saw,
   * however invalid. Only a new lookup of the name makes it look again.
   */
  private expireOwnNames(record: InodeRecord, now: number): Result<void>[] {
    return (record.parents?.splice(0) ?? []).map((ino) => {
      const parent = this.records.get(ino);
      return parent?.names?.expire(now, record.ino) ? this.expireAttributes(parent) : undefined;
    });
  }

  private expireAttributes(record: InodeRecord): Promise<void> | undefined {
    if (this.tryToExpireAttributes(record)) return undefined;
    // The thread that is to make the inode may be waiting, within a listing, for another thread's LOOKUP.
    return atMost(GRACE_MS, this.keepTryingToExpireAttributes(record));
  }

  /** Fails while a reply with the attributes is written, but the kernel has not yet made the inode from it. */
  private tryToExpireAttributes(record: InodeRecord): boolean {
    const valid = performance.now() < record.attributesUntil;
    if (!valid && !record.aclCached) return true;
    if (!this.notifier.expireAttributes(record.ino) && valid && record.lookups > 0) return false;
    record.attributesUntil = NEVER;
    record.aclCached = false;
    return true;
  }

  private async keepTryingToExpireAttributes(record: InodeRecord): Promise<void> {
    let intervalMs = 1;
    do {
      await sleep(intervalMs);
      intervalMs = Math.min(2 * intervalMs, MAX_RETRY_INTERVAL_MS);
    } while (!this.tryToExpireAttributes(record));
  }

  private sweep(now: number): void {
    for (const record of this.records.values()) {
      if (record.gate) continue;
      if (record.names?.prune(now)) record.names = undefined;
      if (record.names || (record.pages && !record.pages.isIdle(now))) continue;
      const until = Math.max(record.attributesUntil, record.mayOpenUntil, record.contendedAt + REMEMBER_CONTENTION_MS);
      if (now < until) continue;
      if (record.aclCached) this.notifier.expireAttributes(record.ino);
      this.records.delete(record.ino);
    }
  }
}

/**
 * The kernel keeps one entry for a directory, even long after its time-out. When a lookup finds the directory under
 * another parent, the kernel moves that entry, but only if it gets the mount's rename lock at once. A `rename` holds
 * that lock during its own lookups, so it fails with ESTALE, and the kernel repeats it once. In between, the entry at
 * the old place must be dropped. That cannot help while the entry is in use, as by a file that is open below it.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Ino, Name } from '../file-system.js';
import type { Notifier } from '../wire/notifier.js';
import { atMost } from './deadline.js';

const MAX_PLACES = 50_000;
/** Lets the kernel move the entry if it can, which unlike dropping it keeps the mounts below it. */
const SETTLE_MS = 20;
/** Dropping an entry waits for its parent's lock, which the very request that waits for it may hold. */
const MAX_WAIT_MS = 250;

interface Place {
  readonly parent: Ino;
  readonly name: Name;
}

const keyOf = ({ parent, name }: Place): string => `${parent}/${name}`;

/** Where the kernel has its entries of directories. */
export class DirectoryPlaces {
  /** The oldest come first. */
  private readonly places = new Map<Ino, Place>();
  private readonly occupants = new Map<string, Ino>();
  private readonly drops = new Map<Ino, Promise<void>>();

  constructor(
    private readonly notifier: Notifier,
    /** Keeps path walks out of a directory, and so from its lock, until the work is done. */
    private readonly closeGate: (directory: Ino, work: Promise<void>) => void,
  ) {}

  /** For each reply that names a directory. */
  handedOut(ino: Ino, place: Place): void {
    const old = this.places.get(ino);
    if (old?.parent === place.parent && old.name === place.name) return;
    this.put(ino, place);
    if (!old || old.parent === place.parent) return;
    const drop = sleep(SETTLE_MS)
      .then(() => this.notifier.dropName(old.parent, old.name))
      .then(() => {
        if (this.drops.get(ino) === drop) this.drops.delete(ino);
      });
    this.drops.set(ino, drop);
    this.closeGate(old.parent, atMost(MAX_WAIT_MS, drop));
  }

  /** What a lookup that has found this inode waits for. */
  pendingDrop(ino: Ino): Promise<void> | undefined {
    const drop = this.drops.get(ino);
    return drop && atMost(MAX_WAIT_MS, drop);
  }

  /** The kernel moves its entries itself after a rename on this node. */
  renamed(from: Place, to: Place, exchange: boolean): void {
    const [moved, replaced] = [this.occupants.get(keyOf(from)), this.occupants.get(keyOf(to))];
    if (moved !== undefined) this.put(moved, to);
    if (replaced !== undefined && exchange) this.put(replaced, from);
  }

  forget(ino: Ino): void {
    const place = this.places.get(ino);
    if (!place) return;
    this.places.delete(ino);
    this.occupants.delete(keyOf(place));
  }

  private put(ino: Ino, place: Place): void {
    this.forget(ino);
    const occupant = this.occupants.get(keyOf(place));
    if (occupant !== undefined) this.forget(occupant);
    if (this.places.size >= MAX_PLACES) this.forget(this.places.keys().next().value as Ino);
    this.places.set(ino, place);
    this.occupants.set(keyOf(place), ino);
  }
}

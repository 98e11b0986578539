import { type Store, StoreDamaged, type StoreProvider, type StoreReader } from '../../cluster/storage/store.js';
import type { SimProcess } from './process.js';
import { seededRandom } from './scheduler.js';

// A store's contents are a treap that is never changed in place, so a snapshot is just its root.
const branch = ({ key, value, rank }, left, right) => ({ key, value, rank, left, right });

function put(node, key, value, rank) {
  if (!node) return branch({ key, value, rank }, undefined, undefined);
  if (key === node.key) return branch({ key, value, rank: node.rank }, node.left, node.right);
  if (key < node.key) {
    const left = put(node.left, key, value, rank);
    if (left.rank <= node.rank) return branch(node, left, node.right);
    return branch(left, left.left, branch(node, left.right, node.right));
  }
  const right = put(node.right, key, value, rank);
  if (right.rank <= node.rank) return branch(node, node.left, right);
  return branch(right, branch(node, node.left, right.left), right.right);
}

function join(low, high) {
  if (!low || !high) return low ?? high;
  if (low.rank > high.rank) return branch(low, low.left, join(low.right, high));
  return branch(high, join(low, high.left), high.right);
}

function remove(node, key) {
  if (!node) return undefined;
  if (key === node.key) return join(node.left, node.right);
  if (key < node.key) return branch(node, remove(node.left, key), node.right);
  return branch(node, node.left, remove(node.right, key));
}

function collect(node, from, to, limit, found) {
  if (!node || found.length >= limit) return found;
  if (from < node.key) collect(node.left, from, to, limit, found);
  if (from <= node.key && node.key < to && found.length < limit) found.push([node.key, node.value]);
  return node.key < to ? collect(node.right, from, to, limit, found) : found;
}

function readerOf(process: SimProcess, root): StoreReader {
  return {
    get: (key) => {
      let node = root();
      while (node && node.key !== key) node = key < node.key ? node.left : node.right;
      return node?.value;
    },
    scan: async (from, to, limit) => {
      const found = collect(root(), from, to, limit, []);
      return new Promise((resolve) => process.schedule(0.02, () => resolve(found)));
    },
  };
}

/** One node's durable stores, which outlive its processes. */
export class SimStores {
  /** A write takes between a fifth of this and all of it. */
  writeMs = 1;
  /** While set, writes reject with it. */
  writeError: Error | undefined;
  /** Writes that have completed, by store. Each stands for one flush. */
  readonly writes = new Map<string, number>();
  private readonly disks = new Map();
  private readonly rank = seededRandom(0);
  private damageNext = false;

  constructor(private readonly random: () => number) {}

  provider(process: SimProcess): StoreProvider {
    const discard = async (name) => {
      if (this.disks.get(name)?.user?.alive) throw new Error(`store ${name} is discarded while it is open`);
      if (process.alive) this.disks.delete(name);
    };
    return { open: async (name) => this.open(process, name), discard, remove: discard };
  }

  names(): string[] {
    return [...this.disks.keys()].sort();
  }

  /** Loses the named store, or all of them. */
  wipe(name?: string): void {
    if (name === undefined) this.disks.clear();
    else this.disks.delete(name);
    this.damageNext = false;
  }

  /** The named store, or else the one that is opened next, rejects with `StoreDamaged` until it is discarded. */
  damage(name?: string): void {
    if (name === undefined) this.damageNext = true;
    else this.disk(name).damaged = true;
  }

  /** Reading that key fails, and only then is the store known to be damaged. */
  rot(name: string, key: string): void {
    this.disk(name).rotten = key;
  }

  private disk(name: string) {
    if (!this.disks.has(name)) this.disks.set(name, { root: undefined, damaged: false, user: undefined });
    return this.disks.get(name);
  }

  private open(process: SimProcess, name: string): Store {
    const disk = this.disk(name);
    if (disk.user?.alive) throw new Error(`another process uses store ${name}`);
    disk.damaged ||= this.damageNext;
    this.damageNext = false;
    if (disk.damaged) throw new StoreDamaged(`store ${name} is damaged`);
    disk.user = process;
    let open = true;
    let writing = false;
    let { root } = disk;
    const current = () => {
      if (!open) throw new Error(`store ${name} is closed`);
      return root;
    };
    const reader = readerOf(process, current);
    return {
      ...reader,
      get: (key) => {
        if (key !== disk.rotten) return reader.get(key);
        disk.damaged = true;
        throw new StoreDamaged(`a value in store ${name} fails its checksum`);
      },
      write: async (changes) => {
        if (writing) throw new Error(`writes to store ${name} overlap`);
        let next = current();
        for (const [key, value] of changes) {
          next = value === undefined ? remove(next, key) : put(next, key, Buffer.from(value), this.rank());
        }
        // Whether reads see a write in flight, and whether it survives a kill, are separate matters of chance.
        if (this.random() < 0.5) root = next;
        if (this.random() < 0.5 && process.alive) disk.root = next;
        writing = true;
        await new Promise<void>((resolve) => process.schedule(this.writeMs * (0.2 + 0.8 * this.random()), resolve));
        if (this.writeError) throw this.writeError;
        this.writes.set(name, (this.writes.get(name) ?? 0) + 1);
        writing = false;
        root = next;
        disk.root = next;
      },
      snapshot: () => {
        const frozen = current();
        let held = true;
        const reader = readerOf(process, () => {
          if (!held || !open) throw new Error(`a snapshot of store ${name} is closed`);
          return frozen;
        });
        return {
          ...reader,
          close: async () => {
            held = false;
          },
        };
      },
      close: async () => {
        if (open && disk.user === process) disk.user = undefined;
        open = false;
      },
    };
  }
}

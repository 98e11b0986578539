import { hasEnded } from '../../cluster/membership/cluster-view.js';
import { ClusterConfig } from '../../cluster/membership/config.generated.js';
import { Administrator, type Ground } from './administrator.js';
import { drawOperation, perform } from './calls.js';
import type { SimCluster, SimHost } from './cluster.js';
import { History } from './history.js';
import { CATALOG, filesetsIn } from './model-catalog.js';

/** The session of changes to filesets and snapshots. It never ends, and loses nothing. */
const MANAGER = -1;

/** What the lanes share: numbering, and what has become of each session. */
export class Ledger {
  operations = 0;
  /** Of the operations on filesets and snapshots, by kind. */
  readonly counts: Record<string, number> = {};
  /** Per session, the operations finished before this count are durable. */
  private readonly syncedAt = new Map<number, number>();
  private readonly processes = new Map();
  private clock = 0;

  constructor(private readonly cluster: SimCluster) {}

  tick(): number {
    return ++this.clock;
  }

  /** 0 if the host has no session now. */
  sessionOf(host: SimHost): number {
    const session = host.node?.host('fs0')?.volume.current?.holder ?? 0;
    this.processes.set(session, host.process);
    return session;
  }

  noteSync(session: number, startedAt: number): void {
    this.syncedAt.set(session, Math.max(startedAt, this.syncedAt.get(session) ?? 0));
  }

  readonly isDurable = ({ session, finishedAt }): boolean =>
    session === MANAGER || finishedAt < (this.syncedAt.get(session) ?? 0);

  readonly hasEnded = (session: number): boolean =>
    session !== MANAGER &&
    (!this.processes.get(session).alive ||
      this.cluster.hosts.some((host) =>
        hasEnded(host.node?.membership.config() ?? ClusterConfig.decode(host.savedConfig), session),
      ));
}

/** A directory tree in which rounds of concurrent operations, through any nodes, are checked against the model. */
export class Lane {
  private readonly history: History;
  private readonly known = new Map<SimHost, Map<number, number>>();
  /** Handles stay open until their host's next operation, which is what makes it keep a byte range. */
  private readonly closers = new Map();
  private readonly administrator: Administrator;
  private readonly tag: number;

  constructor(
    private readonly cluster: SimCluster,
    private readonly ledger: Ledger,
    ground: Ground,
    ino: number,
  ) {
    const { tag } = ground;
    this.tag = tag;
    this.administrator = new Administrator(cluster, ground);
    this.history = new History(tag, ledger.isDurable);
    for (const host of cluster.hosts) this.known.set(host, new Map([[tag, ino]]));
  }

  /** `onChange` is called if an administrator joins in, and changes something. */
  async round(administered: boolean, onChange: () => void): Promise<void> {
    const { random, hosts } = this.cluster;
    const awake = hosts.filter((host) => host.isServing && (!host.process.paused || random() < 0.1));
    const chosen = awake.filter(() => random() < 0.45).slice(0, administered ? 2 : 3);
    for (const known of this.known.values())
      for (const tag of known.keys()) if (this.history.isRetired(tag)) known.delete(tag);
    const draw = (host) => drawOperation(random, this.nextId(), this.history.state, this.known.get(host));
    const running = chosen.map((host) => this.run(host, draw(host)));
    if (administered) {
      const directories = [...this.inos().keys()].filter((tag) => this.history.state.get(tag)?.directory);
      const operation = this.administrator.draw(this.nextId(), this.history.state, directories);
      if (operation.changes) onChange();
      running.push(this.administer(operation));
    }
    const done = await Promise.all(running);
    this.check(done);
    const copy = done.find((operation) => operation?.kind === 'copy');
    if (copy && random() < 0.5) await this.emptyOriginal(copy);
    await Promise.all(chosen.filter(() => random() < 0.2).map((host) => this.sync(host)));
    // After a loss, find out what is left before the possibilities multiply.
    if (this.history.possibilities > 4 && chosen.length > 0) await this.verify(chosen[0]);
  }

  /** Reads the whole tree through one node, and says whether its session lasted. */
  async verify(host: SimHost, directory = this.tag): Promise<boolean> {
    let complete = true;
    const ask = async (question) => {
      const operation = host.isServing ? await this.run(host, { id: this.nextId(), ...question }) : undefined;
      this.check([operation]);
      complete &&= operation !== undefined;
      return operation?.result ?? '';
    };
    for (const name of (await ask({ kind: 'list', at: directory })).match(/\b[a-z]\b/g) ?? []) {
      const tag = Number(/\d+/.exec(await ask({ kind: 'lookup', at: directory, name })));
      const inode = this.history.state.get(tag);
      if (inode?.directory) complete = (await this.verify(host, tag)) && complete;
      else if (inode) {
        await ask({ kind: 'read', file: tag, offset: 0, length: 4 << 20 });
        await ask({ kind: 'getLabel', file: tag });
      }
    }
    return complete;
  }

  /** Brings every fileset within reach of `verify`. */
  async linkAll(): Promise<void> {
    const { state } = this.history;
    const unlinked = filesetsIn(state).filter((tag) => !state.get(tag).parent);
    for (const [index, fileset] of unlinked.entries()) {
      await this.alone({ kind: 'linkFileset', fileset, into: this.tag, name: String.fromCharCode(122 - index) });
    }
  }

  /** Deletes the snapshots in any order. Those that are left must not change. */
  async deleteSnapshots(): Promise<void> {
    const left = Object.keys(this.history.state.get(CATALOG).saved);
    while (left.length > 0) {
      for (const snapshot of left) while (!(await this.alone({ kind: 'readSnapshot', snapshot, changes: false })));
      const [snapshot] = left.splice(Math.floor(this.cluster.random() * left.length), 1);
      await this.alone({ kind: 'deleteSnapshot', snapshot });
    }
  }

  closeAll(): void {
    for (const close of this.closers.values()) close();
  }

  private nextId(): number {
    return 1000 + ++this.ledger.operations;
  }

  private check(operations): void {
    this.history.check(operations.filter(Boolean), this.ledger.hasEnded);
  }

  /** Another node frees the extents of a copy's source, and commits that at once. */
  private async emptyOriginal({ node, original }): Promise<void> {
    const host = this.cluster.hosts.find(
      (each) => each.id !== node && each.isServing && this.known.get(each).has(original),
    );
    if (!host) return;
    this.check([await this.run(host, { id: this.nextId(), kind: 'truncate', changes: true, file: original, size: 0 })]);
    await this.sync(host);
  }

  private inos(): Map<number, number> {
    return new Map([...this.known.values()].flatMap((known) => [...known]));
  }

  private async alone(operation): Promise<boolean> {
    const done = await this.administer({ id: this.nextId(), top: this.tag, changes: true, ...operation });
    this.check([done]);
    return done !== undefined;
  }

  private async administer(operation) {
    const { cluster, ledger, administrator } = this;
    ledger.counts[operation.kind] = (ledger.counts[operation.kind] ?? 0) + 1;
    if (!operation.changes) {
      const host = cluster.hosts[Math.floor(cluster.random() * cluster.hosts.length)];
      const session = host.isServing ? ledger.sessionOf(host) : 0;
      const result = session ? await host.call(() => administrator.look(host, operation)) : undefined;
      const steady = result !== undefined && session === ledger.sessionOf(host);
      return steady ? { ...operation, node: host.id, session: MANAGER, result } : undefined;
    }
    const [sessions, startedAt] = [cluster.hosts.map((host) => ledger.sessionOf(host)), ledger.tick()];
    const inos = this.inos();
    const result = await administrator.change(operation, (tag) => inos.get(tag));
    // What a snapshot holds is as safe as what was synced, and it holds all that had returned.
    if (result === 'ok' && ['createSnapshot', 'restoreSnapshot'].includes(operation.kind)) {
      for (const session of sessions) if (session && !ledger.hasEnded(session)) ledger.noteSync(session, startedAt);
    }
    return { ...operation, session: MANAGER, result };
  }

  private async run(host: SimHost, operation) {
    const { ledger } = this;
    const { fs } = host;
    let first = 0;
    let session = 0;
    let handle: number | undefined;
    const keep = (opened) => {
      handle = opened;
      return opened;
    };
    const result = await host.call(async () => {
      first = ledger.sessionOf(host);
      const outcome = await perform(fs, this.known.get(host), this.administrator.roots, operation, keep);
      session = ledger.sessionOf(host);
      this.closers.get(host)?.();
      const { process } = host;
      this.closers.set(host, () => {
        if (!handle || !process.alive) return;
        if (!host.host.volume.files.peek(handle).failure) fs.flush(handle, 0n);
        fs.release(handle);
        handle = undefined;
      });
      return outcome;
    });
    const steady = result !== undefined && session === first && session !== 0;
    // Across the end of a session an operation may fail, or run in either session.
    if (!steady && (!operation.changes || (session || first) === 0)) return undefined;
    const finishedAt = steady ? ledger.tick() : Number.POSITIVE_INFINITY;
    return { ...operation, node: host.id, session: session || first, finishedAt, result: steady ? result : undefined };
  }

  private async sync(host: SimHost): Promise<void> {
    if (!host.isServing) return;
    const { ledger } = this;
    const { fs } = host;
    await host.call(async () => {
      const [session, startedAt] = [ledger.sessionOf(host), ledger.tick()];
      await fs.syncDirectory(fs.root);
      if (session === ledger.sessionOf(host)) ledger.noteSync(session, startedAt);
    });
  }
}

/** Every kind of fault: whom it may hurt, and how it is done and undone. */
import { type Faults, NODES, type Undo } from './rig.js';

/** The default lease lasts 5 s. */
const PAST_LEASE_MS = 7000;
/** A node may be expelled up to a lease after the complaint that doomed it. */
const AFTERMATH_MS = 6000;
const PAUSE_MS = 1000;

export interface Scene {
  readonly faults: Required<Faults>;
  readonly node: number;
  /** Another node. */
  readonly peer: number;
  readonly random: () => number;
  wait(ms: number): Promise<void>;
  /** Waits at least that long, and then until the unaffected nodes get on, so that no repair cuts their pause short. */
  hold(ms: number): Promise<void>;
  /** Waits until all nodes serve again. */
  recover(): Promise<void>;
  /** Runs `mmfsck`, which has to succeed. */
  check(flag: '-n' | '-y'): Promise<void>;
}

export interface FaultKind {
  readonly needs?: keyof Faults;
  /** How often it comes in a round of a long run. */
  readonly weight: number;
  victims(node: number, peer: number): readonly number[];
  inject(scene: Scene): Promise<void>;
}

const nobody = (): number[] => [];
const oneNode = (node: number): number[] => [node];

async function pastLease({ hold, random }: Scene, undo: Undo): Promise<void> {
  await hold(PAST_LEASE_MS + random() ** 2 * PAST_LEASE_MS);
  await undo();
}

async function cutPartly(scene: Scene, links: (readonly [number, number])[]): Promise<void> {
  await pastLease(scene, await scene.faults.cutLinks(links));
  await scene.wait(AFTERMATH_MS);
}

const harmStores = (harm: 'wipe' | 'damage'): FaultKind => ({
  needs: 'harmStores',
  weight: 1,
  victims: oneNode,
  async inject({ faults, node, random, recover, check }) {
    await faults.kill(node);
    await faults.harmStores(node, harm, random);
    await faults.restart(node);
    await recover();
    await check('-n');
  },
});

export const FAULT_KINDS: Record<string, FaultKind> = {
  kill: {
    weight: 3,
    victims: oneNode,
    async inject({ faults, node, random, hold }) {
      await faults.kill(node);
      await hold(random() * PAST_LEASE_MS);
      await faults.restart(node);
    },
  },
  'quick-restart': {
    weight: 1,
    victims: oneNode,
    async inject({ faults, node }) {
      await faults.kill(node);
      await faults.restart(node);
    },
  },
  shutdown: {
    needs: 'shutDown',
    weight: 1,
    victims: oneNode,
    async inject({ faults, node, hold }) {
      await faults.shutDown(node);
      await hold(0);
      await faults.restart(node);
    },
  },
  'short-freeze': {
    needs: 'freeze',
    weight: 1,
    victims: nobody,
    async inject({ faults, node, wait }) {
      const thaw = await faults.freeze(node);
      await wait(PAUSE_MS);
      await thaw();
      await wait(AFTERMATH_MS);
    },
  },
  'long-freeze': {
    needs: 'freeze',
    weight: 2,
    victims: oneNode,
    inject: async (scene) => pastLease(scene, await scene.faults.freeze(scene.node)),
  },
  partition: {
    needs: 'isolate',
    weight: 2,
    victims: oneNode,
    inject: async (scene) => pastLease(scene, await scene.faults.isolate(scene.node)),
  },
  'one-way-cut': {
    needs: 'cutLinks',
    weight: 1,
    victims: oneNode,
    inject(scene) {
      const { node, random } = scene;
      const isDeaf = random() < 0.5;
      return cutPartly(
        scene,
        NODES.filter((other) => other !== node).map((other) => (isDeaf ? [other, node] : [node, other])),
      );
    },
  },
  'one-link-cut': {
    needs: 'cutLinks',
    weight: 1,
    victims: (node, peer) => [node, peer],
    inject: (scene) =>
      cutPartly(scene, [
        [scene.node, scene.peer],
        [scene.peer, scene.node],
      ]),
  },
  'power-cut': {
    needs: 'cutPower',
    weight: 1,
    victims: () => NODES,
    async inject({ faults }) {
      await faults.cutPower();
      for (const node of NODES) await faults.restart(node);
    },
  },
  'corrupt-disk': {
    needs: 'corruptDisk',
    weight: 1,
    victims: nobody,
    async inject({ faults, node, random, hold, check }) {
      // Two good copies of everything are what makes this survivable.
      await check('-n');
      await faults.corruptDisk(node, random);
      await hold(PAUSE_MS);
      await check('-y');
      await check('-n');
    },
  },
  'wiped-store': harmStores('wipe'),
  'damaged-store': harmStores('damage'),
};

/** A demo's directory: `demo.json`, and a state directory for each node that also holds its disk and mount point. */
import { join } from 'node:path';
import { readVersioned, writeVersioned } from '../daemon/durable-file.js';

const FORMAT = 1;
const SHAPE_FILE = 'demo.json';

export const MOUNT_POINT = 'mnt';

export interface Shape {
  readonly nodes: number;
  readonly diskBytes: number;
  /** Where the demo was made, to tell it from a copy. */
  readonly origin: string;
}

export interface DemoNode {
  readonly number: number;
  readonly name: string;
  readonly home: string;
  readonly mountPoint: string;
}

export function readShape(directory: string): Promise<Shape | undefined> {
  return readVersioned<Shape>(join(directory, SHAPE_FILE), FORMAT);
}

export function writeShape(directory: string, shape: Shape): Promise<void> {
  return writeVersioned(join(directory, SHAPE_FILE), FORMAT, shape);
}

export function nodesOf(directory: string, shape: Shape): DemoNode[] {
  return Array.from({ length: shape.nodes }, (_, index) => {
    const name = `node${index + 1}`;
    const home = join(directory, name);
    return { number: index + 1, name, home, mountPoint: join(home, MOUNT_POINT) };
  });
}

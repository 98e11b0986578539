/** The defaults of V8 and glibc suit neither a small heap that moves many buffers nor a bound on memory. */
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import koffi from 'koffi';

const M_TRIM_THRESHOLD = -1;
const M_MMAP_THRESHOLD = -3;
const KEPT_FREE_BYTES = 96 << 20;
const MMAP_FROM_BYTES = 8 << 20;
/** What the heap may gain, buffers included, between two full collections. */
const HEAP_ROOM_BYTES = 64 << 20;
const ADJUST_MS = 1000;

export function tuneMemory(): void {
  keepFreedBuffers();
  adjustHeapGrowth();
  setInterval(adjustHeapGrowth, ADJUST_MS).unref();
}

/** Otherwise each block's buffer is new memory from the kernel, and faulting it in costs more than filling it. */
function keepFreedBuffers(): void {
  let mallopt: (parameter: number, value: number) => number;
  try {
    mallopt = koffi.load(null).func('int mallopt(int, int)');
  } catch {
    return; // Another C library.
  }
  mallopt(M_TRIM_THRESHOLD, KEPT_FREE_BYTES);
  mallopt(M_MMAP_THRESHOLD, MMAP_FROM_BYTES);
}

let growthPercent = 0;

/** V8 grows its heap by a factor: a small one is collected several times a second, and a large one may quadruple. */
function adjustHeapGrowth(): void {
  const percent = 25 * Math.ceil((4 * HEAP_ROOM_BYTES) / getHeapStatistics().used_heap_size);
  if (percent !== growthPercent) setFlagsFromString(`--heap-growing-percent=${percent}`);
  growthPercent = percent;
}

/** What a round remembers of each inode and extent, in typed arrays: about 34 and 16 bytes. */
const CHUNK_ROWS = 1024;

type Chunk = Uint8Array | Uint32Array | Float64Array;

/** Numbers by row, 0 until they are set. */
export class Column {
  private readonly chunks: (Chunk | undefined)[] = [];

  constructor(private readonly ChunkType: new (length: number) => Chunk) {}

  get(row: number): number {
    return this.chunks[Math.floor(row / CHUNK_ROWS)]?.[row % CHUNK_ROWS] ?? 0;
  }

  set(row: number, value: number): void {
    const index = Math.floor(row / CHUNK_ROWS);
    this.chunks[index] ??= new this.ChunkType(CHUNK_ROWS);
    this.chunks[index][row % CHUNK_ROWS] = value;
  }

  add(row: number, value: number): void {
    this.set(row, this.get(row) + value);
  }
}

/** Rows count from 1, in the order of their ids, so that 0 can mean none. */
class Table {
  rows = 0;
  readonly id = new Column(Float64Array);

  append(id: number): number {
    this.id.set(++this.rows, id);
    return this.rows;
  }

  rowOf(id: number): number {
    let low = 1;
    for (let high = this.rows; low < high; ) {
      const middle = (low + high) >>> 1;
      if (this.id.get(middle) < id) low = middle + 1;
      else high = middle;
    }
    return low <= this.rows && this.id.get(low) === id ? low : 0;
  }
}

export class InodeTable extends Table {
  private readonly typeBits = new Column(Uint8Array);
  readonly fileset = new Column(Uint32Array);
  /** The entries that point to it. */
  readonly names = new Column(Uint32Array);
  /** The row of a directory that has one of those. */
  readonly parent = new Column(Uint32Array);
  readonly subdirectories = new Column(Uint32Array);
  /** The entries of a directory, or the allocated bytes of a file; NaN if damage hides them. */
  readonly contents = new Column(Float64Array);

  /** The type bits of the mode; 0 if the record is damaged. */
  typeOf(row: number): number {
    return this.typeBits.get(row) << 12;
  }

  setType(row: number, mode: number): void {
    this.typeBits.set(row, (mode >>> 12) & 15);
  }
}

export class ExtentTable extends Table {
  /** 0 if the record is damaged. */
  readonly length = new Column(Uint32Array);
  /** The block records that name it. */
  readonly references = new Column(Uint32Array);
}

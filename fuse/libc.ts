/** The system calls that Node lacks, or makes too dear: it builds an exception for each EAGAIN. */
import { getSystemErrorName } from 'node:util';
import koffi from 'koffi';

const library = koffi.load(null);

const ioVector = koffi.struct({ base: 'void *', length: 'size_t' });
const messageHeader = koffi.struct({
  name: 'void *',
  nameLength: 'uint32_t',
  vectors: koffi.pointer(ioVector),
  vectorCount: 'size_t',
  control: 'void *',
  controlLength: 'size_t',
  flags: 'int',
});

export const libc = {
  read: library.func('long read(int, void *, size_t)'),
  write: library.func('long write(int, const void *, size_t)'),
  writev: library.func('writev', 'long', ['int', koffi.pointer(ioVector), 'int']),
  mount: library.func('int mount(const char *, const char *, const char *, unsigned long, const char *)'),
  umount2: library.func('int umount2(const char *, int)'),
  flock: library.func('int flock(int, int)'),
  fcntl: library.func('int fcntl(int, int, long)'),
  getxattr: library.func('long getxattr(const char *, const char *, void *, size_t)'),
  setxattr: library.func('int setxattr(const char *, const char *, const void *, size_t, int)'),
  removexattr: library.func('int removexattr(const char *, const char *)'),
  poll: library.func('int poll(void *, unsigned long, int)'),
  socketpair: library.func('int socketpair(int, int, int, void *)'),
  recvmsg: library.func('recvmsg', 'long', ['int', koffi.pointer(messageHeader), 'int']),
};

export const WORD_BYTES: number = koffi.sizeof('size_t');

/** Of the last call through `libc`; inside the callback of an asynchronous call, of that call. */
export function lastErrno(): number {
  return koffi.errno();
}

export function errnoName(errno: number): string {
  return getSystemErrorName(-errno);
}

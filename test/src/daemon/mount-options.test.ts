import test from 'ava';
import { formatMountOptions, parseMountOptions } from '../../../src/daemon/mount-options.js';

const inForce = (...lists: string[]): string => formatMountOptions(parseMountOptions(...lists));

test('later options and later lists override earlier ones', (t) => {
  t.is(inForce(''), 'rw');
  t.is(inForce('ro, noatime,,sync', 'rw,relatime,nosuid,defaults'), 'rw,nosuid,sync');
  t.is(inForce('driver=fuse-native,ro', 'remount'), 'ro,driver=fuse-native');
  t.is(inForce('driver=fuse-native', 'driver=default'), 'rw');
});

test('the options in force read back as themselves', (t) => {
  const all = 'ro,nosuid,nodev,noexec,sync,dirsync,noatime,nodiratime,driver=fuse-native';
  t.is(inForce(all), all);
});

test('an option without effect gets one note, and one that always holds gets none', (t) => {
  const { notes } = parseMountOptions('mtime,nosyncnfs,syncnfs,nomtime,syncnfs,useNSDserver=asfound,_netdev');
  t.deepEqual(
    notes.map((note) => note.split(' ')[3]),
    ['syncnfs', 'nomtime', 'useNSDserver=asfound', '_netdev'],
  );
});

test('what is unknown or cannot be honoured is an error', (t) => {
  for (const word of ['constructor', 'RO', 'ro=1', 'home=/x']) {
    t.throws(() => parseMountOptions(word), { message: `unknown mount option ${word}` });
  }
  for (const word of ['rs', 'useNSDserver=never', 'driver=nfs', 'driver']) {
    t.throws(() => parseMountOptions(word), { message: new RegExp(`^cannot mount with ${word}: `) });
  }
});

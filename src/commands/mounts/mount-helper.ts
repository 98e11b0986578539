/** What mount(8) runs for the type `shoal`. */
import { isAbsolute, resolve } from 'node:path';
import { type Command, CommanderError } from 'commander';
import { hasCode } from '../../../cluster/rpc/method.js';
import { messageOf } from '../../../cluster/runtime/runtime.js';
import { canonicalPath, findMount } from '../../../fuse/mounting/mount-table.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { isForFstab, parseMountOptions, splitOptions } from '../../daemon/mount-options.js';
import { poll } from '../../daemon/waiting.js';
import { addExample, printNote } from '../arguments.js';
import { addOptionList } from './orders.js';

/** With the mount itself, within the 90 s that systemd allows a mount unit. */
const DEFAULT_WAIT_SECONDS = 60;
/** mount(8)'s status for a mount that failed. Wrong arguments are 1. */
const MOUNT_FAILURE = 32;
const OWN_OPTION = /^(home|wait)=/;

interface Flags {
  readonly o?: string;
  readonly s?: boolean;
  readonly f?: boolean;
  readonly v?: boolean;
  readonly N?: string;
}

export function define(command: Command): void {
  addExample(command, 'shoal mount.shoal fs0 /gpfs/fs0 -o ro,home=/var/lib/shoal');
  addOptionList(command, `, home=STATE_DIRECTORY, wait=SECONDS (default: ${DEFAULT_WAIT_SECONDS})`)
    .argument('<device>', 'the file system')
    .argument('<mount-point>', 'where to mount')
    .option('-s', 'pass over unknown options, with a note')
    .option('-f', 'check the arguments and mount nothing')
    .option('-n', 'do not write /etc/mtab, which is never written')
    .option('-v', 'say what was mounted')
    .option('-t <type>', 'the type, which mount(8) has already acted on')
    .option('-N <namespace>', "refused: a mount appears in the daemon's mount namespace")
    .action(run);
}

async function run(device: string, directory: string, { o = '', s, f, v, N }: Flags, command: Command): Promise<void> {
  if (N !== undefined) throw new Error("-N cannot be honoured: a mount appears in the daemon's mount namespace");
  const words = splitOptions([o]);
  const { home, waitSeconds } = readOwnOptions(words);
  const meant = words.filter((word) => !OWN_OPTION.test(word) && !isForFstab(word));
  const options = (s ? meant.filter((word) => isKnown(command, word)) : meant).join(',');
  for (const note of parseMountOptions(options).notes) printNote(command, note);
  if (f) return;

  const admin = new AdminClient(home);
  const mountPoint = resolve(directory);
  try {
    await untilActive(admin, waitSeconds);
    const order = { action: 'mount', target: device, mountPoint, options, declared: true } as const;
    const { notes, problems } = await admin.call('obeyMountOrder', order);
    for (const note of notes) printNote(command, note);
    if (problems.length > 0) throw new Error(problems.join('; '));
    if (!findMount(canonicalPath(mountPoint))) {
      throw new Error(`the daemon has mounted ${device}, but in another mount namespace than this one`);
    }
  } catch (error) {
    throw new CommanderError(MOUNT_FAILURE, 'shoal.mountFailure', messageOf(error));
  }
  if (v) console.log(`mount.shoal: ${device} is mounted on ${mountPoint}.`);
}

function readOwnOptions(words: readonly string[]): { home: string | undefined; waitSeconds: number } {
  const given = (name: string): string | undefined =>
    words.findLast((word) => word.startsWith(`${name}=`))?.slice(name.length + 1);
  const home = given('home');
  const wait = given('wait') ?? `${DEFAULT_WAIT_SECONDS}`;
  if (home !== undefined && !isAbsolute(home)) throw new Error(`home= takes an absolute path, not "${home}"`);
  if (!/^\d{1,6}$/.test(wait)) throw new Error(`wait= takes a number of seconds, not "${wait}"`);
  return { home, waitSeconds: Number(wait) };
}

function isKnown(command: Command, word: string): boolean {
  try {
    parseMountOptions(word);
    return true;
  } catch (error) {
    printNote(command, `${messageOf(error)}; it is passed over`);
    return false;
  }
}

/** At boot the daemon starts beside this, and then has to find its quorum. */
async function untilActive(admin: AdminClient, seconds: number): Promise<void> {
  let obstacle = '';
  const isActive = async (): Promise<boolean> => {
    try {
      const { state } = (await admin.call('view', {})).report;
      obstacle = `the node in ${admin.home} is ${state}`;
      return state === 'active';
    } catch (error) {
      if (!hasCode(error, 'no-daemon', 'no-answer', 'no-cluster')) throw error;
      obstacle = hasCode(error, 'no-daemon') ? `no daemon is running in ${admin.home}` : messageOf(error);
      return false;
    }
  };
  if (!(await poll(seconds * 1000, isActive))) throw new Error(`after ${seconds} s, ${obstacle}`);
}

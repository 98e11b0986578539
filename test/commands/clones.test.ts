/** Clones, immutability and ACLs, as users meet them. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ava from 'ava';
import { SHOAL_BIN } from '../../src/daemon/launch.js';
import { Demo, fails, outputOf, shoal } from './harness.js';

const test = ava.serial;
const demo = new Demo();
const at = (node: number, name: string): string => join(demo.home(node), 'mnt', name);
const on1 = (...words: string[]) => shoal(demo.home(1), ...words);
/** A script in a node's mount that can call `shoal`, and `refused COMMAND`, which prints why the command failed. */
const script = (node: number, text: string) =>
  demo.inMount(
    node,
    `export SHOAL_HOME="$PWD/.." LC_ALL=C
    shoal() { '${process.execPath}' '${SHOAL_BIN}' "$@"; }
    refused() { if why=$("$@" 2>&1); then echo "accepted: $*"; else echo "\${why##*: }"; fi; }
    ${text}`,
  );

test.before(() => outputOf(demo.command('up', '--disk-size', '128M')));
test.after.always(() => demo.remove());

test('an ACL is put, copied, inherited, edited and deleted', async (t) => {
  const acl = 'user::rwxc\ngroup::rwx-\nother::--x-\nmask::rwxc\nuser:daemon:r-xc\ngroup:4000001:rw--\n';
  const shown = `#owner:root\n#group:root\n${acl.replace('mask::rwxc', 'mask::rwx-').replace('r-xc', 'r-x-')}`;
  const input = join(demo.directory, 'project.acl');
  writeFileSync(input, `\ufeff${acl.replaceAll('\n', '\r\n')}`, 'utf16le');
  await script(1, 'mkdir project');
  t.like(await on1('mmputacl', '-i', input, at(1, 'project')), {
    status: 0,
    stderr: 'shoal mmputacl: note: c is not kept for user:daemon: as only the owner and root may change an ACL\n',
  });
  t.is(
    await script(2, 'shoal mmgetacl project | shoal mmputacl -d project; mkdir project/d; shoal mmgetacl project/d'),
    shown,
  );
  const edit = `echo yes | EDITOR='sed -i s/^group::rwx/group::r--/' shoal mmeditacl project 2>/dev/null`;
  t.regex(await script(3, `${edit}; getfacl -ac project`), /^user:daemon:r-x\ngroup::r--\ngroup:4000001:rw-$/m);
  t.is(
    await script(
      1,
      'shoal mmdelacl project; shoal mmdelacl -d project; ls -ld project | cut -c-11; getfacl -cd project',
    ),
    'drwxr----x \n',
  );
  await Promise.all([
    fails(t, on1('mmgetacl', '-k', 'nfs4', at(1, 'project')), /only POSIX ACLs/),
    fails(t, on1('mmgetacl', input), /not in a Shoal file system/),
    fails(t, on1('mmputacl', '-i', '/dev/null', at(1, 'project')), /user:: is missing/),
  ]);
});

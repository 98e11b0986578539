import type { Rival } from './rival.js';
import { ADDRESS, SERVERS } from './site.js';

const AS_ROOT = { WORKING_USER: 'root', WORKING_GROUP: 'root' };
const FIRST_PORT = 9522;

export const moosefs: Rival = {
  title: 'MooseFS',
  packages: { mfsmaster: 'moosefs-master', mfschunkserver: 'moosefs-chunkserver', mfsmount: 'moosefs-client' },
  versionCommand: ['mfsmaster', '-v'],

  async start(site) {
    // The master's mark for an empty file system.
    site.writeFile('master/metadata.mfs', 'MFSM NEW');
    const master = site.writeSettings('master.cfg', {
      ...AS_ROOT,
      DATA_PATH: site.path('master'),
      EXPORTS_FILENAME: site.writeFile('exports.cfg', '* / rw,alldirs,admin,maproot=0:0\n'),
    });
    await site.run('mfsmaster', '-c', master, 'start');

    for (const server of SERVERS) {
      const settings = site.writeSettings(`server${server}.cfg`, {
        ...AS_ROOT,
        DATA_PATH: site.makeDirectory(`server${server}`),
        HDD_CONF_FILENAME: site.writeFile(`disks${server}.cfg`, `${site.makeDirectory(`disk${server}`)}\n`),
        MASTER_HOST: ADDRESS,
        CSSERV_LISTEN_PORT: FIRST_PORT + server,
      });
      await site.run('mfschunkserver', '-c', settings, 'start');
    }

    for (const mount of site.mounts) await site.runUntilReady(['mfsmount', mount, '-H', ADDRESS]);
    const [top] = site.mounts;
    // The others have no trash either.
    await site.run('mfssettrashtime', '0', top);

    // Until all servers have registered, a new chunk gets fewer copies than its goal.
    await site.run('mfssetgoal', `${SERVERS.length}`, top);
    const probe = 'rm -f "$0" && dd if=/dev/zero of="$0" count=1 conv=fsync && mfsfileinfo "$0" && rm "$0"';
    await site.runUntilReady(['sh', '-c', probe, `${top}/copies`], (info) => info.includes(`copy ${SERVERS.length}:`));
    await site.run('mfssetgoal', '2', top);
  },
};

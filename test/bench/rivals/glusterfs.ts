import type { Rival } from './rival.js';
import { ADDRESS, SERVERS } from './site.js';

const VOLUME = 'bench';

/** The servers have fixed paths for their sockets and logs, which a GlusterFS of the host may be using. */
const WITH_OWN_PATHS = 'mount --bind "$0/run" /run && mount --bind "$0/log" /var/log && exec "$@"';

export const glusterfs: Rival = {
  title: 'GlusterFS',
  packages: { glusterd: 'glusterfs-server', glusterfs: 'glusterfs-client' },
  versionCommand: ['glusterfs', '--version'],

  async start(site) {
    for (const name of ['run', 'log/glusterfs']) site.makeDirectory(name);
    const apart = ['unshare', '--mount', 'sh', '-c', WITH_OWN_PATHS, site.path()];
    const gluster = [...apart, 'gluster', '--mode=script'];
    await site.run(...apart, 'glusterd', '--xlator-option', `management.working-directory=${site.path('state')}`);
    await site.runUntilReady([...gluster, 'pool', 'list']);

    // Two bricks hold the data, and the arbiter only names and attributes. `force` allows them on one host.
    const bricks = SERVERS.map((server) => `${ADDRESS}:${site.path(`brick${server}`)}`);
    await site.run(...gluster, 'volume', 'create', VOLUME, 'replica', '3', 'arbiter', '1', ...bricks, 'force');
    await site.run(...gluster, 'volume', 'start', VOLUME);

    for (const mount of site.mounts) {
      const source = [`--volfile-server=${ADDRESS}`, `--volfile-id=${VOLUME}`];
      await site.run('glusterfs', '--acl', ...source, `--log-file=${mount}.log`, mount);
    }
  },
};

import { randomUUID } from 'node:crypto';
import type { Rival } from './rival.js';
import { ADDRESS, SERVERS } from './site.js';

const OSD_BYTES = 20 * 2 ** 30;
const PLACEMENT_GROUPS = '16';

export const cephfs: Rival = {
  title: 'CephFS',
  packages: Object.fromEntries(['mon', 'mgr', 'osd', 'mds', 'fuse'].map((part) => [`ceph-${part}`, `ceph-${part}`])),
  versionCommand: ['ceph-mon', '--version'],

  async start(site) {
    const fsid = randomUUID();
    const settings = {
      fsid,
      mon_host: ADDRESS,
      auth_cluster_required: 'none',
      auth_service_required: 'none',
      auth_client_required: 'none',
      osd_pool_default_size: 2,
      osd_pool_default_min_size: 1,
      // Copies go to different OSDs, as there is only one host.
      osd_crush_chooseleaf_type: 0,
      // It would move data in the middle of a round.
      osd_pool_default_pg_autoscale_mode: 'off',
      bluestore_block_size: OSD_BYTES,
      run_dir: site.makeDirectory('run'),
      crash_dir: site.makeDirectory('crashes'),
      log_file: site.path('$name.log'),
      mon_cluster_log_file: site.path('cluster.log'),
      ...Object.fromEntries(['mon', 'mgr', 'osd', 'mds'].map((daemon) => [`${daemon}_data`, site.path('$name')])),
    };
    const file = site.writeSettings('ceph.conf', settings, '[global]\n');
    const run = (program: string, ...words: string[]): Promise<string> => site.run(program, '-c', file, ...words);

    const map = site.path('monmap');
    await run('monmaptool', '--create', '--fsid', fsid, '--add', 'a', ADDRESS, map);
    await run('ceph-mon', '--id', 'a', '--mkfs', '--monmap', map);
    await run('ceph-mon', '--id', 'a');
    site.makeDirectory('mgr.a');
    await run('ceph-mgr', '--id', 'a');

    for (const server of SERVERS) {
      site.makeDirectory(`osd.${server}`);
      await run('ceph', 'osd', 'create');
      await run('ceph-osd', '--id', `${server}`, '--mkfs');
      // A start now and then fails with "wrong fsid", and the next one works.
      await site.runUntilReady(['ceph-osd', '-c', file, '--id', `${server}`]);
    }
    const ask = (...words: string[]): string[] => ['ceph', '-c', file, ...words];
    await site.runUntilReady(ask('osd', 'stat'), (state) => state.includes(`${SERVERS.length} up`));

    for (const pool of ['metadata', 'data']) await run('ceph', 'osd', 'pool', 'create', pool, PLACEMENT_GROUPS);
    await run('ceph', 'fs', 'new', 'bench', 'metadata', 'data');
    site.makeDirectory('mds.a');
    await run('ceph-mds', '--id', 'a');
    await site.runUntilReady(ask('mds', 'stat'), (state) => state.includes('up:active'));

    for (const mount of site.mounts) await run('ceph-fuse', mount);
  },
};

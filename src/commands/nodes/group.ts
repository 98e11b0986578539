import type { CommandGroup } from '../command-group.js';

export const NODES: CommandGroup = {
  title: 'Nodes',
  commands: {
    status: ['show nodes, disks, space and health', () => import('./status.js')],
    mmgetstate: ['show the state of nodes', () => import('./mmgetstate.js')],
    mmlscluster: ['show the cluster and its nodes', () => import('./mmlscluster.js')],
    mmchnode: ["change nodes' roles and addresses, or force a quorum", () => import('./mmchnode.js')],
    mmdelnode: ['take nodes out of the cluster', () => import('./mmdelnode.js')],
    mmlsconfig: ['show the settings', () => import('./mmlsconfig.js')],
    mmchconfig: ['change settings, for all nodes or some', () => import('./mmchconfig.js')],
    mmlsmgr: ['show the managers', () => import('./mmlsmgr.js')],
    mmchmgr: ['move a manager to another node', () => import('./mmchmgr.js')],
    mmexpelnode: ['expel nodes, or let them back in', () => import('./mmexpelnode.js')],
    mmshutdown: ['unmount, leave the cluster and wait for mmstartup', () => import('./mmshutdown.js')],
    mmstartup: ['start nodes and mount their file systems', () => import('./mmstartup.js')],
  },
};

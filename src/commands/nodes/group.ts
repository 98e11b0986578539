import type { CommandGroup } from '../command-group.js';

export const NODES: CommandGroup = {
  title: 'Nodes',
  commands: {
    status: ['show nodes, disks, space and health', () => import('./status.js')],
    mmgetstate: ['show the state of nodes', () => import('./mmgetstate.js')],
    mmlscluster: ['show the cluster and its nodes', () => import('./mmlscluster.js')],
    mmlsmgr: ['show the managers', () => import('./mmlsmgr.js')],
    mmchmgr: ['move a manager to another node', () => import('./mmchmgr.js')],
    mmexpelnode: ['expel nodes, or let them back in', () => import('./mmexpelnode.js')],
    mmshutdown: ['unmount, leave the cluster and wait for mmstartup', () => import('./mmshutdown.js')],
    mmstartup: ['start nodes and mount their file systems', () => import('./mmstartup.js')],
  },
};

import type { CommandGroup } from '../command-group.js';

export const SET_UP: CommandGroup = {
  title: 'Set-up',
  commands: {
    init: ['make a cluster and mount a file system, on the first host', () => import('./init.js')],
    join: ['make this host a node of a cluster, with or without disks', () => import('./join.js')],
    invite: ['print a line with which other hosts join; list or revoke tokens', () => import('./invite.js')],
    secret: ["make, print or store the cluster's secret", () => import('./secret.js')],
    mmcrcluster: ['make a cluster of daemons that wait with its secret', () => import('./mmcrcluster.js')],
    mmaddnode: ["add daemons that wait with the cluster's secret", () => import('./mmaddnode.js')],
    mmsdrrestore: ['bring back a node that has lost its state directory', () => import('./mmsdrrestore.js')],
    'set-address': ['say where nodes are now, also without quorum', () => import('./set-address.js')],
    daemon: ['run a node in the foreground', () => import('./daemon.js')],
    demo: ['start or stop a cluster on this machine', () => import('./demo.js')],
    container: ['run a node that sets itself up, or check its health', () => import('./container.js')],
  },
};

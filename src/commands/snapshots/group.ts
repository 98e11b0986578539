import type { CommandGroup } from '../command-group.js';

export const SNAPSHOTS: CommandGroup = {
  title: 'Snapshots',
  commands: {
    mmcrsnapshot: ['Take a snapshot of a file system or a fileset', () => import('./mmcrsnapshot.js')],
    mmlssnapshot: ['Show snapshots', () => import('./mmlssnapshot.js')],
    mmdelsnapshot: ['Delete snapshots', () => import('./mmdelsnapshot.js')],
    mmsnapdir: ['Show or change where snapshots appear', () => import('./mmsnapdir.js')],
    mmrestorefs: ['Put a file system or a fileset back as it was in a snapshot', () => import('./mmrestorefs.js')],
    diff: ['List the paths that changed since a snapshot, or between two', () => import('./diff.js')],
    schedule: ['Show, set or remove schedules that take and delete snapshots', () => import('./schedule.js')],
  },
};

import type { CommandGroup } from '../command-group.js';

export const QUOTAS: CommandGroup = {
  title: 'Quotas',
  commands: {
    mmsetquota: ['Set limits, default limits or grace periods', () => import('./mmsetquota.js')],
    mmedquota: ['Edit limits or grace periods', () => import('./mmedquota.js')],
    mmdefedquota: ['Edit default limits', () => import('./mmdefedquota.js')],
    mmlsquota: ['Show the quotas of one user, group or fileset', () => import('./mmlsquota.js')],
    mmrepquota: ['Show the quotas of all users, groups and filesets', () => import('./mmrepquota.js')],
    mmcheckquota: ['Count the usage again, and correct it', () => import('./mmcheckquota.js')],
    mmquotaon: ['Enforce limits', async () => (await import('./switches.js')).mmquotaon],
    mmquotaoff: ['Stop enforcing limits', async () => (await import('./switches.js')).mmquotaoff],
    mmdefquotaon: ['Apply the default limits', async () => (await import('./switches.js')).mmdefquotaon],
    mmdefquotaoff: ['Stop applying the default limits', async () => (await import('./switches.js')).mmdefquotaoff],
  },
};

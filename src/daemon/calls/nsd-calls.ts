import { volumeOf } from '../../../cluster/nsd/disk-finder.js';
import type { Sighting } from '../../../cluster/nsd/nsd.generated.js';
import { nsdNamed } from '../../../cluster/nsd/serving.js';
import type { NodeId } from '../../../cluster/rpc/transport.js';
import { changeNsds, type NsdChanges } from '../../node/change-nsd.js';
import { type CreatedNsds, createNsd, createNsds, type NewNsd, type NewNsds } from '../../node/create-nsd.js';
import { deleteNsds, type NamedNsd, type StrayLabel, wipeStrayLabel } from '../../node/delete-nsd.js';
import { findOn } from '../../node/nsd-requests.js';
import type { Handlers } from '../admin-calls.js';
import type { Service } from '../service.js';

export interface NsdCalls {
  createNsd(request: NewNsd): void;
  createNsds(request: NewNsds): CreatedNsds;
  changeNsds(request: NsdChanges): { notes: string[] };
  deleteNsds(request: { disks: NamedNsd[] }): { notes: string[] };
  wipeStrayLabel(request: StrayLabel): { place: string };
  /** Where one node sees each of the NSDs. */
  findNsds(request: { node: NodeId; names: string[] }): Sighting[];
}

export function nsdHandlers(service: Service): Handlers<NsdCalls> {
  return {
    createNsd: (nsd) => createNsd(service.running(), nsd),
    createNsds: (request) => createNsds(service.running(), request),
    changeNsds: async (request) => ({ notes: await changeNsds(service.running(), request) }),
    deleteNsds: async ({ disks }) => ({ notes: await deleteNsds(service.running(), disks) }),
    wipeStrayLabel: async (request) => ({ place: await wipeStrayLabel(service.running(), request) }),
    findNsds({ node, names }) {
      const volumes = names.map((name) => volumeOf(nsdNamed(service.member().config, name)));
      return findOn(service.running(), node, volumes);
    },
  };
}

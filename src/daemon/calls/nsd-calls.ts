import type { NewNsd } from '../../node/create-nsd.js';
import { createNsd } from '../../node/create-nsd.js';
import type { Handlers } from '../admin-calls.js';
import type { Service } from '../service.js';

export interface NsdCalls {
  createNsd(request: NewNsd): void;
}

export function nsdHandlers(service: Service): Handlers<NsdCalls> {
  return {
    createNsd: (nsd) => createNsd(service.running(), nsd),
  };
}

export { type Address, parseAddress } from './address.js';
export { openRemoteBackend } from './backend.js';
export { openRemoteCache } from './remote-cache.js';
export type { RemoteOptions } from './session.js';

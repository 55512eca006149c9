// Loaded only where a proxy is in the way.

import type http from 'node:http';
import { checkServerIdentity, type PeerCertificate, type SecureContext } from 'node:tls';
import { HttpProxyAgent } from 'http-proxy-agent';
import { HttpsProxyAgent } from 'https-proxy-agent';

/** `settings` are for the connection to the proxy itself. */
export function proxyAgent(
  proxy: URL,
  isSecure: boolean,
  settings: { secureContext: SecureContext | undefined; signal: AbortSignal },
): http.Agent {
  // The plain agent rewrites a request for the proxy only as it connects, so it cannot keep a connection.
  return isSecure ? new HttpsProxyAgent(proxy, { ...settings, keepAlive: true }) : new HttpProxyAgent(proxy, settings);
}

/** Within a tunnel, a server that is named by its address would be taken for localhost. */
export function identityCheckFor({ hostname }: URL): typeof checkServerIdentity {
  return (_: string, certificate: PeerCertificate) => checkServerIdentity(hostname.replace(/[[\]]/g, ''), certificate);
}

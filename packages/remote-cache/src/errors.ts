// The ways in which a request to the remote cache fails.

import { errorCode } from '@orch/files';

/** The server, or the way to it, has failed. The message completes "the remote cache at URL …". */
export class ServerError extends Error {
  constructor(
    message: string,
    readonly details: {
      /** Another try may succeed, after so long if the server said. */
      retry?: { afterMs?: number };
      /** Other objects are not affected. */
      isAboutObject?: boolean;
    } = {},
  ) {
    super(message);
  }
}

/** What came back is not what was stored. */
export class Damaged extends Error {}

const PASSING: Record<string, string> = {
  ECONNRESET: 'broke off the connection',
  EPIPE: 'broke off the connection',
  ERR_STREAM_PREMATURE_CLOSE: 'broke off the connection',
  ETIMEDOUT: 'does not answer',
  EAI_AGAIN: 'has a name that cannot be looked up',
};

const LASTING: Record<string, string> = {
  ECONNREFUSED: 'refused the connection',
  ENOTFOUND: 'has a name that is not known',
  EHOSTUNREACH: 'cannot be reached',
  ENETUNREACH: 'cannot be reached',
  EPROTO: 'does not speak TLS',
};

/** `proxy` is the host of the one that was in the way. */
export function networkError(error: unknown, proxy?: string): ServerError {
  const code = errorCode(error) ?? '';
  const note = ` (${code}${proxy ? `, through the proxy ${proxy}` : ''})`;
  if (PASSING[code]) return new ServerError(PASSING[code] + note, { retry: {} });
  if (LASTING[code]) return new ServerError(LASTING[code] + note);
  if (code.startsWith('HPE_')) return new ServerError(`does not speak HTTP${note}`);
  if (/CERT|SIGNATURE/.test(code)) {
    const mend = /SELF_SIGNED|ISSUER|SIGNATURE/.test(code) ? '; name its authority in NODE_EXTRA_CA_CERTS' : '';
    return new ServerError(`has a certificate that cannot be trusted (${code}${mend})`);
  }
  return new ServerError(`cannot be used${code ? note : ` (${(error as Error).message})`}`);
}

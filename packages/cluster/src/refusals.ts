// Says in plain words why the server cannot be reached, or will not do what it is asked.

import { InvalidInput, messageOf } from '@orch/core';
import { errorCode } from '@orch/files';
import type { Address } from './address.js';

type Explanation = [sign: RegExp, fault: string, mend: string];

const ONE_SERVER = 'orch needs one plain Redis or Valkey server';

/** By the server's reply. A script's error quotes that of the command inside it. */
const REPLIES: readonly Explanation[] = [
  [/^WRONGPASS|invalid password/, 'refused the password', 'check the user and the password in the URL'],
  [/^NOAUTH/, 'needs a password', 'set ORCH_QUEUE to redis://:PASSWORD@host:port'],
  [/\bOOM\b/, 'is out of memory (OOM)', "raise the server's maxmemory, or free some"],
  [/\bREADONLY\b/, 'is a read-only replica', 'give the URL of its primary'],
  [/\bMISCONF\b/, 'refuses writes, because it cannot save to its disk', "the server's log has the cause"],
  [/\bNOREPLICAS\b/, 'refuses writes, because it has too few replicas', 'see its min-replicas-to-write'],
  [/max number of clients/, 'has too many clients', "raise the server's maxclients"],
  [/^DENIED/, 'is in protected mode', 'give the server a password'],
  [/\b(CLUSTERDOWN|CROSSSLOT|MOVED)\b|cluster mode/, 'is a Redis Cluster, which is not supported', ONE_SERVER],
  [/sentinel mode/, 'is a Sentinel, which is not supported', ONE_SERVER],
  [/NOPERM.*'info'/i, 'does not let this user run INFO', "add +info to the user's ACL"],
];

/** By the code of a TLS or system error. */
const CODES: readonly Explanation[] = [
  [/CERTIFICATE_REQUIRED|ALERT_HANDSHAKE_FAILURE/, 'needs a client certificate', 'add ?cert=FILE&key=FILE to the URL'],
  [
    /ALERT_(UNKNOWN_CA|BAD_CERT|CERTIFICATE_|DECRYPT)/,
    'refused the client certificate',
    'it must be valid, and signed by an authority that the server trusts',
  ],
];

/** Undefined unless the server has answered, and refused. */
export function refusalOf({ shown }: Address, error: unknown): InvalidInput | undefined {
  const [message, code = ''] = [messageOf(error), errorCode(error)];
  const [, fault, mend] = REPLIES.find(([sign]) => sign.test(message)) ?? CODES.find(([sign]) => sign.test(code)) ?? [];
  if (fault) return new InvalidInput(`the queue at ${shown} ${fault}`, mend);
  if (!/\bNOPERM\b|\bACL\b|can't (run|access)/.test(message)) return undefined;
  const needs = "the user's ACL needs ~orch:* &orch:* +@all -@dangerous +info";
  return new InvalidInput(`the queue at ${shown} does not give this user enough rights: ${message}`, needs);
}

export function unusable(address: Address, error: unknown): InvalidInput {
  const { shown, server } = address;
  const [message, code = ''] = [messageOf(error), errorCode(error)];
  const refusal = refusalOf(address, error);
  if (refusal) return refusal;
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    const names = (error as { cert?: { subjectaltname?: string } }).cert?.subjectaltname;
    const hint = `use a host name that the certificate has${names ? `: ${names}` : ''}`;
    return new InvalidInput(`the certificate of the queue at ${shown} is not for the host name ${server.host}`, hint);
  }
  if (/CERT|SELF_SIGNED|UNABLE_TO_VERIFY/.test(code)) {
    const hint = "add ?ca=FILE to the URL, with the certificate of the server's authority";
    const isOutOfDate = /EXPIRED|NOT_YET/.test(code);
    return new InvalidInput(`the queue at ${shown} is not trusted: ${message}`, isOutOfDate ? undefined : hint);
  }
  const unreachable = (cause: string, hint: string): InvalidInput =>
    new InvalidInput(`cannot reach the queue at ${shown}: ${cause}`, hint);
  if (code === 'ECONNREFUSED') return unreachable('connection refused', 'is Redis or Valkey running there?');
  if (code === 'ENOTFOUND' || code === 'EAI_AGAIN') {
    return unreachable(`the host name ${server.host} was not found`, 'check its spelling');
  }
  if (!/ECONNRESET|EPIPE|ETIMEDOUT/.test(code) && !/Connection is closed|no answer/.test(message)) {
    return new InvalidInput(`cannot use the queue at ${shown}: ${message}`);
  }
  if (!server.tls) return unreachable(message, 'if the server uses TLS, write rediss://');
  const certificate =
    typeof server.tls === 'object' && server.tls.cert
      ? ''
      : '; if it needs a client certificate, add ?cert=FILE&key=FILE';
  return unreachable(message, `if the server does not use TLS, write redis://${certificate}`);
}

/** The same on one line, for a step's error or a worker's log. */
export function explain(address: Address, error: unknown): string {
  const [{ message, hint } = { message: '' }] = unusable(address, error).diagnostics;
  return hint ? `${message}; ${hint}` : message;
}

// Reads a queue's URL. It may hold a password, so no message here repeats any part that could be one.

import fs from 'node:fs';
import net from 'node:net';
import { didYouMean, InvalidInput, parseDuration } from '@orch/core';
import { causeOf } from '@orch/files';
import type { RedisOptions } from 'ioredis';

export interface Address {
  /** The URL without its credentials and settings. */
  shown: string;
  server: RedisOptions;
  /** Workers and runs meet only within a project. */
  project: string;
  /** How long a machine may be silent before it is taken for lost. */
  leaseMs: number;
  /** How long steps wait when no worker can take them. */
  waitMs: number;
}

const TLS_BY_SCHEME: Record<string, boolean> = { 'redis:': false, 'rediss:': true, 'valkey:': false, 'valkeys:': true };
const TLS_FILES = ['ca', 'cert', 'key'];
const SETTINGS = ['project', 'lease', 'wait', ...TLS_FILES];
const DEFAULT_PORT = 6379;
const LEASE_MS = { least: 1000, usual: 15_000, most: 3600_000 };
const DEFAULT_WAIT_MS = 10_000;

function malformed(): InvalidInput {
  return new InvalidInput(
    "the queue's URL is not of the form redis://[user:password@]host[:port][/database]",
    'use rediss:// for TLS; in a password, write / ? # and % as %2F %3F %23 and %25',
  );
}

function partsOf(text: string): { url: URL; username: string; password: string } {
  try {
    const url = new URL(text);
    return { url, username: decodeURIComponent(url.username), password: decodeURIComponent(url.password) };
  } catch {
    throw malformed();
  }
}

function durationOf(settings: URLSearchParams, name: string, usual: number): number {
  const text = settings.get(name);
  const ms = text === null ? usual : parseDuration(text);
  if (ms === undefined) throw new InvalidInput(`"${name}" in the queue's URL must be a duration, such as 30s or 5m`);
  return Math.round(ms);
}

function tlsOf(settings: URLSearchParams, host: string): RedisOptions['tls'] {
  const files = TLS_FILES.filter((name) => settings.has(name)).map((name) => {
    try {
      return [name, fs.readFileSync(settings.get(name)!)];
    } catch (error) {
      throw new InvalidInput(`cannot read the "${name}" file of the queue's URL: ${causeOf(error)}`);
    }
  });
  return { servername: net.isIP(host) ? undefined : host, ...Object.fromEntries(files) };
}

function checkNames(settings: URLSearchParams, secure: boolean): void {
  for (const name of settings.keys()) {
    if (!SETTINGS.includes(name)) {
      const hint = didYouMean(name, SETTINGS) ?? `it takes ${SETTINGS.join(', ')}`;
      throw new InvalidInput("the queue's URL has an unknown setting", hint);
    }
    if (!secure && TLS_FILES.includes(name)) throw new InvalidInput(`"${name}" in the queue's URL needs rediss://`);
  }
}

/** Throws InvalidInput. */
export function parseAddress(text: string): Address {
  const { url, username, password } = partsOf(text);
  const { searchParams: settings } = url;
  const secure = TLS_BY_SCHEME[url.protocol];
  // An @ further on means that a password was cut short, and its start taken for the host.
  const isWhole = /^(\/\d{0,5})?$/.test(url.pathname) && !url.hash && !url.search.includes('@');
  if (secure === undefined || !url.hostname || !isWhole) throw malformed();
  checkNames(settings, secure);

  const project = settings.get('project') ?? 'default';
  if (!/^[\w-]{1,64}$/.test(project)) {
    throw new InvalidInput(`"project" in the queue's URL must be up to 64 letters, digits, - and _`);
  }
  const leaseMs = durationOf(settings, 'lease', LEASE_MS.usual);
  if (leaseMs < LEASE_MS.least || leaseMs > LEASE_MS.most) {
    throw new InvalidInput(`"lease" in the queue's URL must be between 1s and 1h`);
  }
  const host = url.hostname.replace(/^\[|\]$/g, '');
  return {
    shown: `${url.protocol}//${url.host}${url.pathname}`,
    server: {
      host,
      port: url.port ? Number(url.port) : DEFAULT_PORT,
      db: Number(url.pathname.slice(1)),
      username: username || undefined,
      password: password || undefined,
      tls: secure ? tlsOf(settings, host) : undefined,
    },
    project,
    leaseMs,
    waitMs: durationOf(settings, 'wait', DEFAULT_WAIT_MS),
  };
}

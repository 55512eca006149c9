// Where a remote cache is, and the credentials for it. These come from the URL and the variables, and nowhere else.

import { InvalidInput } from '@orch/core';

type Variables = Readonly<Record<string, string | undefined>>;

interface Common {
  /** The URL without anything that may be a credential. */
  shown: string;
  /** Texts that must not be shown or stored. */
  credentials: string[];
  /** Files of certificate authorities to trust, besides Node's own. */
  authorities: string[];
}

export interface HttpAddress extends Common {
  kind: 'http';
  /** It has no user, and its path ends with a slash. */
  base: URL;
  authorization: string | undefined;
}

export interface S3Address extends Common {
  kind: 's3';
  /** Where the objects are, with bucket and prefix. Its path ends with a slash. */
  base: URL;
  region: string;
  /** Absent for a public bucket. */
  keys: { accessKeyId: string; secretAccessKey: string; sessionToken: string | undefined } | undefined;
}

export type Address = HttpAddress | S3Address;

/** Masking a shorter credential, such as a test server's "test", would mask ordinary words. */
const MIN_MASKED = 8;
const FORMS = 'it has the form https://host/path or s3://bucket/prefix, with a password percent-encoded';

const withSlash = (path: string): string => path.replace(/\/*$/, '/');
const maskable = (...texts: (string | undefined)[]): string[] =>
  texts.filter((text): text is string => text !== undefined && text.length >= MIN_MASKED);

/** Throws InvalidInput, which never repeats the text. */
export function parseAddress(text: string, env: Variables): Address {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // A password with a slash or a # in it makes the user's name read as the host.
  if (!url?.hostname || url.hash || /^[^@]*\/\/[^@/]*:[^@]*[/?][^@]*@/.test(text))
    throw new InvalidInput("the cache's URL cannot be read", FORMS);
  if (url.protocol === 's3:') return s3Address(url, env);
  if (isHttp(url)) return httpAddress(url, env);
  throw new InvalidInput("the cache's URL must start with http://, https:// or s3://", 'a folder goes to --cache-dir');
}

export function isHttp({ protocol }: URL): boolean {
  return protocol === 'http:' || protocol === 'https:';
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function headerValue(env: Variables, name: string): string | undefined {
  const value = env[name]?.trim() || undefined;
  if (value && /[^ -~]/.test(value)) throw new InvalidInput(`${name} holds a character that cannot be sent`);
  return value;
}

function httpAddress(url: URL, env: Variables): HttpAddress {
  const { username, password, origin, pathname, search } = url;
  const token = headerValue(env, 'ORCH_CACHE_TOKEN');
  const basic = username || password ? Buffer.from(decoded(`${username}:${password}`)).toString('base64') : undefined;
  const login = basic && `${username}${password && `:${password}`}@`;
  return {
    kind: 'http',
    base: new URL(`${origin}${withSlash(pathname)}${search}`),
    authorization: basic ? `Basic ${basic}` : token && `Bearer ${token}`,
    shown: `${origin}${pathname.replace(/\/+$/, '')}`,
    credentials: maskable(token, basic, login, password, decoded(password), search.slice(1)),
    authorities: env.SSL_CERT_FILE ? [env.SSL_CERT_FILE] : [],
  };
}

function s3Address(url: URL, env: Variables): S3Address {
  if (url.username || url.password || url.port || url.search) {
    const hint = 'the keys go in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and the server in AWS_ENDPOINT_URL';
    throw new InvalidInput('an s3:// URL holds only a bucket and a prefix', hint);
  }
  const region = env.AWS_REGION || env.AWS_DEFAULT_REGION || 'us-east-1';
  if (!/^[\w-]+$/.test(region)) throw new InvalidInput(`AWS_REGION must be a name such as eu-west-1, not "${region}"`);
  const [accessKeyId, secretAccessKey, sessionToken] = ['ACCESS_KEY_ID', 'SECRET_ACCESS_KEY', 'SESSION_TOKEN'].map(
    (name) => headerValue(env, `AWS_${name}`),
  );
  return {
    kind: 's3',
    // Servers differ in whether they sign a plain + as a space.
    base: new URL(`${bucketUrl(url.hostname, region, env)}${withSlash(url.pathname).replaceAll('+', '%2B')}`),
    region,
    keys: accessKeyId && secretAccessKey ? { accessKeyId, secretAccessKey, sessionToken } : undefined,
    shown: `s3://${url.hostname}${url.pathname.replace(/\/+$/, '')}`,
    credentials: maskable(secretAccessKey, sessionToken),
    authorities: [env.AWS_CA_BUNDLE, env.SSL_CERT_FILE].flatMap((file) => file || []),
  };
}

function bucketUrl(bucket: string, region: string, env: Variables): string {
  const name = env.AWS_ENDPOINT_URL_S3 ? 'AWS_ENDPOINT_URL_S3' : 'AWS_ENDPOINT_URL';
  const given = env[name];
  if (given) {
    const endpoint = URL.canParse(given) ? new URL(given) : undefined;
    if (!endpoint || !isHttp(endpoint)) throw new InvalidInput(`${name} must be a URL such as https://host:9000`);
    return `${endpoint.origin}${withSlash(endpoint.pathname)}${bucket}`;
  }
  const host = `s3.${region}.amazonaws.com${region.startsWith('cn-') ? '.cn' : ''}`;
  // Amazon's certificate covers one label before the host.
  return /^[a-z0-9-]+$/.test(bucket) ? `https://${bucket}.${host}` : `https://${host}/${bucket}`;
}

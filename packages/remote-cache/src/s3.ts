// S3's signatures and errors.

import aws4 from 'aws4';
import type { S3Address } from './address.js';
import { type Dialect, errorOf, type Headers, type Refusal } from './dialect.js';

export function s3Dialect({ region, keys }: S3Address): Dialect {
  const mendFor = ({ method, status, headers, text }: Refusal): string | undefined => {
    const actual = String(headers['x-amz-bucket-region'] ?? /<Region>([^<]+)</.exec(text)?.[1] ?? region);
    if (actual !== region && /^[\w-]{1,40}$/.test(actual)) return `set AWS_REGION=${actual}`;
    if (status !== 403) return undefined;
    if (!keys) return 'AWS_ACCESS_KEY_ID or AWS_SECRET_ACCESS_KEY is not set';
    return method === 'PUT' ? '--cache-write needs credentials that can write' : undefined;
  };
  return {
    hasConditions: true,
    authorise(method, url, given, sha256) {
      if (!keys) return given;
      const headers = sha256 ? { ...given, 'X-Amz-Content-Sha256': sha256 } : given;
      const request = { service: 's3', region, method, host: url.host, path: url.pathname + url.search, headers };
      return aws4.sign(request, keys).headers as Headers;
    },
    interpret(refusal) {
      const { method, status, text } = refusal;
      const code = /<Code>([A-Za-z]{1,60})<\/Code>/.exec(text)?.[1];
      if (method !== 'PUT' && status === 404 && code !== 'NoSuchBucket') return 'missing';
      // Whoever may not list the bucket is not told what it lacks.
      if (method !== 'PUT' && status === 403 && (code ?? 'AccessDenied') === 'AccessDenied') return 'denied';
      return errorOf(refusal, code, mendFor(refusal));
    },
  };
}

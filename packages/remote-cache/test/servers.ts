// A real nginx and a real S3 server on loopback, and a server of our own for the faults that those will not make.

import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { Secrets } from '@orch/core';
import { DiskCache } from '@orch/store/disk-cache';
import aws4 from 'aws4';
import { afterAll, type TestContext } from 'vitest';
import { needs, Project, type Started, until } from '../../cli/test/rig.js';
import { freePort } from '../../cluster/test/rig.js';
import { openRemoteBackend, parseAddress } from '../src/index.js';

export interface Place {
  url: string;
  env: Record<string, string>;
}

// Tests in this process must not go through the machine's proxy.
process.env.no_proxy = '*';

const started: Started[] = [];
let places = 0;

afterAll(() => {
  for (const { child } of started) child.kill('SIGKILL');
});

/** Another test may take the port first. */
async function listening(start: (port: number) => Started, isReady: (port: number) => Promise<boolean>) {
  for (;;) {
    const port = await freePort();
    const server = start(port);
    started.push(server);
    await until(async () => server.child.exitCode !== null || (await isReady(port).catch(() => false)), 'a server');
    if (server.child.exitCode === null) return port;
    const { stdout, stderr } = await server.ended;
    if (!/already in use/i.test(stdout + stderr)) throw new Error(stdout + stderr);
  }
}

export const TOKENS = { read: 'token-for-reading', write: 'token-for-writing' };
let nginxPort: Promise<number> | undefined;

/** The manual's set-up, in one process. */
function startNginx(): Promise<number> {
  const project = new Project();
  const start = (port: number): Started => {
    const folders = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${kind};`);
    project.write({
      'nginx.conf': `daemon off; master_process off; pid pid; error_log stderr; events {}
        ${process.getuid() === 0 ? 'user root;' : ''}
        http {
          access_log off; ${folders.join(' ')}
          map "$request_method $http_authorization" $refused {
            default 1;
            "~^(GET|HEAD) Bearer ${TOKENS.read}$" 0;
            "~^(GET|HEAD|PUT) Bearer ${TOKENS.write}$" 0;
          }
          server {
            listen 127.0.0.1:${port};
            root store;
            if ($refused) { return 403; }
            dav_methods PUT; create_full_put_path on; client_max_body_size 0;
          }
        }`,
    });
    return project.spawn('nginx', ['-p', project.dir, '-c', 'nginx.conf', '-e', 'stderr']);
  };
  return listening(start, async (port) => (await fetch(`http://127.0.0.1:${port}`)).status === 403);
}

/** An empty cache. */
export async function onNginx(context: TestContext): Promise<Place> {
  needs(context, 'nginx');
  nginxPort ??= startNginx();
  return { url: `http://127.0.0.1:${await nginxPort}/cache-${places++}`, env: { ORCH_CACHE_TOKEN: TOKENS.write } };
}

const KEYS = { accessKeyId: 'tester', secretAccessKey: 'key/of+the-tester' };
let minioPort: Promise<number> | undefined;

function startMinio(): Promise<number> {
  const project = new Project();
  const env = {
    MINIO_ROOT_USER: KEYS.accessKeyId,
    MINIO_ROOT_PASSWORD: KEYS.secretAccessKey,
    MINIO_UPDATE: 'off',
    MINIO_CALLHOME_ENABLE: 'off',
    MINIO_BROWSER: 'off',
  };
  const makeBucket = async (port: number): Promise<boolean> => {
    const { headers } = aws4.sign({ service: 's3', method: 'PUT', host: `127.0.0.1:${port}`, path: '/bucket' }, KEYS);
    return (await fetch(`http://127.0.0.1:${port}/bucket`, { method: 'PUT', headers })).ok;
  };
  return listening(
    (port) => project.spawn('minio', ['server', 'data', '--address', `127.0.0.1:${port}`], env),
    makeBucket,
  );
}

/** An empty cache, with a prefix that has to be encoded for the signature. */
export async function onS3(context: TestContext): Promise<Place> {
  needs(context, 'minio');
  minioPort ??= startMinio();
  const env = {
    AWS_ENDPOINT_URL: `http://127.0.0.1:${await minioPort}`,
    AWS_ACCESS_KEY_ID: KEYS.accessKeyId,
    AWS_SECRET_ACCESS_KEY: KEYS.secretAccessKey,
  };
  return { url: `s3://bucket/our team/ü+(${places++})`, env };
}

type Handler = (request: http.IncomingMessage, response: http.ServerResponse) => unknown;

export class Mock {
  readonly objects = new Map<string, Buffer>();
  readonly requests: { method: string; name: string; url: string; authorization?: string }[] = [];
  /** Goes first. If it gives anything truthy, it has dealt with the request. */
  fault: Handler | undefined;
  server!: http.Server;
  url = '';

  static async open(context: TestContext, tls?: https.ServerOptions): Promise<Mock> {
    const mock = new Mock();
    const handle: Handler = (request, response) => mock.handle(request, response).catch(() => response.destroy());
    mock.server = (tls ? https.createServer(tls, handle) : http.createServer(handle)).listen(0, '127.0.0.1');
    await once(mock.server, 'listening');
    mock.url = `http${tls ? 's' : ''}://127.0.0.1:${(mock.server.address() as net.AddressInfo).port}/team`;
    context.onTestFinished(() => mock.server.close().closeAllConnections());
    return mock;
  }

  /** The name of the one object of a kind. */
  nameOf(kind: 'index' | 'entry' | 'pack'): string {
    return [...this.objects.keys()].find((name) => name.startsWith(`v1-${kind}-`));
  }

  /** Lets it stand in for a proxy too. The list gets the hosts that tunnels were asked for. */
  tunnels(): string[] {
    const hosts = [];
    this.server.on('connect', ({ url }, client) => {
      hosts.push(url);
      const target = net.connect(Number(url.split(':')[1]), '127.0.0.1', () => client.write('HTTP/1.1 200 OK\r\n\r\n'));
      client.pipe(target).pipe(client);
      for (const socket of [client, target]) socket.on('error', () => {});
    });
    return hosts;
  }

  private async handle(request: http.IncomingMessage, response: http.ServerResponse): Promise<unknown> {
    const { method, url, headers } = request;
    const name = url.split('?')[0].split('/').at(-1);
    this.requests.push({ method, name, url, authorization: headers.authorization });
    if (await this.fault?.(request, response)) return;
    if (method === 'PUT') {
      this.objects.set(name, Buffer.concat(await request.toArray()));
      return response.writeHead(201).end();
    }
    const data = this.objects.get(name);
    return data ? response.writeHead(200, { 'content-length': data.length }).end(data) : response.writeHead(404).end();
  }
}

/** What a machine with an empty local cache opens the remote one with. */
export function optionsFor({ url, env = {} }: { url: string; env?: Record<string, string> }) {
  const warnings: string[] = [];
  const [address, local] = [parseAddress(url, env), new DiskCache(new Project().dir, 1e9)];
  const warn = (message: string) => warnings.push(message);
  return { address, local, write: true, secrets: new Secrets(), warned: new Set<string>(), warn, warnings };
}

export const connect = (place: Parameters<typeof optionsFor>[0]) => openRemoteBackend(optionsFor(place));

export function filesBelow(folder: string): string {
  const names = fs.readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  return names.map(({ parentPath, name }) => fs.readFileSync(`${parentPath}/${name}`, 'latin1')).join('\n');
}

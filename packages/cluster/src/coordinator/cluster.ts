// A coordinator's connection to the queue, for one run of one pipeline. It is made before the run begins, so that a
// server which cannot be used stops the run before anything has run.

import fs from 'node:fs';
import type { Pipeline } from '@orch/core';
import type { RemoteExecutor } from '@orch/scheduler';
import { parseAddress } from '../address.js';
import { type Project, projectOf } from '../checkout.js';
import { Link } from '../link.js';
import type { Offer, ToCoordinator, ToWorker } from '../protocol.js';
import { ClusterExecutor, type RunSetting } from './executor.js';

export class Cluster {
  private executor: ClusterExecutor | undefined;
  private closing: Promise<void> | undefined;

  private constructor(
    private readonly link: Link<ToCoordinator, ToWorker>,
    private readonly project: Project,
    private readonly threads: boolean,
  ) {}

  /** Rejects with InvalidInput. */
  static async connect(url: string, { file, threads = false }: Pipeline): Promise<Cluster> {
    const [address, project] = [parseAddress(url), projectOf(file)];
    return new Cluster(await Link.open(address, 'coordinator'), project, threads);
  }

  begin(setting: RunSetting): RemoteExecutor {
    const { version, stateFolder, cacheFolder, cacheBytes, remoteCache, logLevel } = setting;
    const { project, threads } = this;
    if (cacheFolder !== undefined) makeFolder(cacheFolder);
    const places = { cwd: process.cwd(), stateFolder, cacheFolder, cacheBytes, remoteCache };
    const offer: Offer = { type: 'offer', version, epoch: 0, project, logLevel, threads, ...places };
    this.executor = new ClusterExecutor(this.link, offer, setting);
    return this.executor;
  }

  /** Waits no longer for what has been cancelled. */
  hurry(): void {
    this.executor?.hurry();
  }

  close(): Promise<void> {
    this.closing ??= this.closeAll();
    return this.closing;
  }

  private async closeAll(): Promise<void> {
    await this.executor?.close();
    await this.link.close();
  }
}

/** A worker that finds the cache's folder takes it to be shared. */
function makeFolder(folder: string): void {
  try {
    fs.mkdirSync(folder, { recursive: true });
  } catch {
    // Only steps with outputs need it, and they say so.
  }
}

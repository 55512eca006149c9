import { Pipes } from './pipes.js';
import { Sessions } from './sessions.js';

/** What everything that starts processes shares. */
export class Machine {
  readonly sessions = new Sessions();
  readonly pipes = new Pipes();

  constructor(readonly env: NodeJS.ProcessEnv) {}

  async close(): Promise<void> {
    await this.sessions.close();
    this.pipes.close();
  }
}

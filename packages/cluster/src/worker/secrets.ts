// A worker's own values for the variables that a run declares secret.

import { type Env, Secrets, StepFailure } from '@orch/core';

export class OwnSecrets extends Secrets {
  /** Those that steps would not inherit, since only the .env file has them. */
  fromDotenv: Env | undefined;

  constructor(
    private readonly env: NodeJS.ProcessEnv,
    private readonly readDotenv: () => ReadonlyMap<string, string>,
  ) {
    super();
  }

  /** Throws InvalidInput if the .env file cannot be read. */
  learn(names: readonly string[]): void {
    for (const name of names.filter((each) => !this.variables.has(each))) {
      const written = this.readDotenv().get(name);
      if (this.env[name] === undefined && written !== undefined)
        this.fromDotenv = { ...this.fromDotenv, [name]: written };
      this.declare(name, this.env[name]);
      this.declare(name, written);
    }
  }

  valueFor(name: string): string {
    const [value] = this.variables.get(name) ?? [];
    if (value !== undefined) return value;
    throw new StepFailure(`it lacks the secret ${name}, which must be set in the worker's own environment`);
  }
}

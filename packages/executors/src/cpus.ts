import type { Attempt } from '@orch/scheduler';

/** Tells a step how many cpus it holds. It is in no key, as it should change how fast a step is and nothing else. */
export const CPUS_VARIABLE = 'ORCH_CPUS';

export function wholeCpus({ cpu = 1 }: Attempt): number {
  return Math.max(1, Math.floor(cpu));
}

/** What a Node guest starts with. Setting and restoring it for each call would show in the time of brief steps. */
export const USUAL_CPUS = 1;

export function hasUsualCpus(attempt: Attempt): boolean {
  return wholeCpus(attempt) === USUAL_CPUS && attempt.work.env?.[CPUS_VARIABLE] === undefined;
}

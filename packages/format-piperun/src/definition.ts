// A pipeline after its templates have been expanded and checked. What is left to evaluate belongs to the run.

import type { Diagnostic } from '@orch/core';
import type { Data } from '@orch/source';
import type { Template } from './expression/parse.js';
import type { Expression } from './expression/syntax.js';

/** The name of a stage or job that the file leaves out. */
export const IMPLICIT = '__default';
export const SCRIPT_KINDS = ['pwsh', 'node', 'python', 'bash', 'script'] as const;
export const STEP_KINDS = [...SCRIPT_KINDS, 'task', 'approval'] as const;
export const HOOKS = ['preDeploy', 'deploy', 'routeTraffic', 'postRouteTraffic'] as const;

export type ScriptKind = (typeof SCRIPT_KINDS)[number];
export type StepKind = (typeof STEP_KINDS)[number];
export type Hook = (typeof HOOKS)[number] | 'on.success' | 'on.failure';

/** `parameters` and the loops' variables, where something was written. */
export type Names = ReadonlyMap<string, Data>;

export interface Condition {
  text: string;
  expression: Expression;
  names: Names;
}

/** Text that may hold `$[ ]` and macros. */
export interface RuntimeText {
  text: string;
  template: Template;
  names: Names;
}

export interface Variable {
  name: string;
  value: RuntimeText;
  readonly: boolean;
  secret: boolean;
}

/** What stages, jobs and steps have in common. */
export interface Unit {
  /** Unique among its siblings. */
  name: string;
  displayName?: string;
  dependsOn: string[];
  condition?: Condition;
  continueOnError?: boolean;
}

export interface StepDefinition extends Unit {
  kind: StepKind;
  /** The script, the task's `Name@version` or the approval's question. */
  body: RuntimeText;
  /** Its `name`, under which its outputs are filed. */
  reference?: string;
  enabled: boolean;
  timeoutMs?: number;
  retries?: number;
  env: Map<string, RuntimeText>;
  inputs: Map<string, RuntimeText>;
  workingDirectory?: string;
  failOnStderr?: boolean;
  /** Undefined allows all. */
  settableVariables?: string[];
  connection?: Connection;
  /** False keeps a resumed run from reusing it. */
  cache?: Cache | false;
}

export interface Cache {
  key: string;
  paths: string[];
}

export interface Connection {
  type: string;
  url: string;
  credentials: Map<string, string>;
}

/** The variables of each leg, by its name. */
export type Matrix = Map<string, Map<string, RuntimeText>>;

export interface Deployment {
  environment: string;
  strategy: 'runOnce' | 'rolling' | 'canary';
  increments: number[];
  hooks: Map<Hook, StepDefinition[]>;
}

export interface JobDefinition extends Unit {
  variables: Variable[];
  timeoutMs?: number;
  /** How long each step may take that starts after the job has been told to stop. */
  cancelTimeoutMs: number;
  matrix?: Matrix | RuntimeText;
  maxParallel?: number;
  steps: StepDefinition[];
  deployment?: Deployment;
}

export interface StageDefinition extends Unit {
  variables: Variable[];
  jobs: JobDefinition[];
}

export interface Definition {
  name: string;
  /** The key that holds its work. The levels above that one are implicit. */
  level: 'stages' | 'jobs' | 'steps';
  parameters: Map<string, Data>;
  variables: Variable[];
  stages: StageDefinition[];
  /** Whether it names pools, containers or resources, none of which a run uses. */
  namesTargets: boolean;
  /** Those that are known before the run. */
  secrets: string[];
  /** Every file that was read for it. */
  sources: string[];
  warnings: Diagnostic[];
}

/** Text in which nothing is evaluated but macros. */
export function plainText(text: string): RuntimeText {
  return { text, template: [text], names: new Map() };
}

export function plainVariable(name: string, value: RuntimeText): Variable {
  return { name, value, readonly: false, secret: false };
}

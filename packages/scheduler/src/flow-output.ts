// What a flow prints and reports, as its step or as the run itself.

import type { Annotation, Fields, LogLevel, Stream } from '@orch/core';
import { Printer } from './printer.js';
import type { RunScope } from './run-scope.js';

export class FlowOutput {
  protected readonly printer: Printer;

  constructor(
    protected readonly scope: RunScope,
    private readonly step: number | undefined,
  ) {
    this.printer = new Printer(scope, step);
  }

  print(stream: Stream, data: string | Uint8Array): void {
    this.printer.write(stream, Buffer.from(data));
  }

  prompt(): void {
    this.printer.prompt();
  }

  log(level: LogLevel, message: string, fields?: Fields): void {
    this.scope.emit({ type: 'log', step: this.step, time: this.scope.now(), level, message, fields });
  }

  progress(fraction: number, text?: string): void {
    this.scope.emit({ type: 'progress', step: this.step, fraction, text });
  }

  annotate(annotation: Annotation): void {
    this.scope.emit({ type: 'annotation', step: this.step, time: this.scope.now(), annotation });
  }

  warn(message: string): void {
    this.scope.warn(message);
  }

  addSecret(value: string): void {
    this.scope.secrets.add(value);
  }
}

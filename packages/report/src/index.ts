// Only what every run prints. Other reports are imported by their own paths, when they are asked for.
export { closingSummary } from './closing.js';
export { countsOf } from './counts.js';
export { failuresAmong, lastLines } from './failures.js';
export { ProgressLines } from './progress-lines.js';
export { Screen } from './screen.js';
export { logLine, StatusLines, statusLine } from './status-lines.js';
export { OUTPUT_MODES, type OutputMode, StepOutput } from './step-output.js';
export { inert, inertLines, type Style, styleFor, wantsColor } from './style.js';
export { type StepSummary, type Summary, summarize, summarizeStep } from './summary.js';
export { Tails } from './tails.js';
export { TerminalTurn } from './terminal-turn.js';

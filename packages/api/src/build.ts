// Set by scripts/bundle.js.
declare const ORCH_VERSION: string;
declare const ORCH_BUILD: string;

export const VERSION = ORCH_VERSION;
/** A digest of orch's source. What one build remembered or compiled is not trusted by another. */
export const BUILD = ORCH_BUILD;

// Builds the package for `npm pack` and for an install from git. It prints nothing, as `npm pack --json` needs.

import { install } from './install.js';

install();
await import('./bundle.js');
await import('./declarations.js');

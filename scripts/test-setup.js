// Properties are seeded, so that a run of the tests can be repeated. SEED=n tries other cases.

import fc from 'fast-check';

fc.configureGlobal({ seed: Number(process.env.SEED ?? 1) });

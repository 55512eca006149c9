// What the bundle leaves out or simplifies, so that orch starts sooner.

/** BullMQ's PostgreSQL backend and its repeating jobs go unused, and would be a third of what a queue has to load. */
export const leanBullmq = {
  name: 'lean-bullmq',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^(\.\/postgres|cron-parser)$/ }, ({ path: name, importer }) =>
      importer.includes('/node_modules/bullmq/') ? { path: name, namespace: 'unused' } : undefined,
    );
    onLoad({ filter: /./, namespace: 'unused' }, () => ({
      contents: 'export const CronExpressionParser = undefined;',
    }));
  },
};

/**
 * esbuild gives each importer of a built-in module a getter for each of its members, and wraps each export in two.
 * That is dear at the start. Where a pattern no longer matches, only speed is lost.
 */
export function withFewerGetters(code) {
  return code
    .replace(/__toESM\((require\("node:[\w/]+"\))(?:, 1)?\)/g, '{ __proto__: $1, default: $1 }')
    .replace('__toCommonJS(stdin_exports)', '__defProp(stdin_exports, "__esModule", { value: true })');
}

/** Stand-ins that load a built-in module only when it is used, by the library that asks for it. */
const LATE = {
  // For commands that are programs of their own, of which orch has none.
  'commander node:child_process': "exports.spawn = (...args) => require('node:child_process').spawn(...args);",
  'piscina node:assert': `module.exports = (holds) => void (holds || require('node:assert')(holds));
    module.exports.notStrictEqual = (...args) => require('node:assert').notStrictEqual(...args);`,
};

export const lateBuiltins = {
  name: 'late-builtins',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^node:/ }, ({ path: name, importer }) => {
      const key = `${/.*node_modules\/([^/]+)/.exec(importer)?.[1]} ${name}`;
      return key in LATE ? { path: key, namespace: 'late' } : undefined;
    });
    onLoad({ filter: /./, namespace: 'late' }, ({ path: key }) => ({ contents: LATE[key] }));
  },
};

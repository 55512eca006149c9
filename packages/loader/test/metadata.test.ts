import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { ORCH, Project, ROOT } from '../../cli/test/rig.js';

const STEP = `import { Database, Options } from './database';
(Reflect as any).metadata = (key: string, types: any[]) => () => console.log(key, types.map((type) => type.name).join());
@((_: unknown) => {})
class Service {
  constructor(database: Database, options: Options, name: string) {}
}
export default () => {
  throw new Error('here');
};
`;

test.for(['commonjs', 'module'])("the project's TypeScript writes decorator metadata in %s", async (type) => {
  const project = new Project({
    'package.json': JSON.stringify({ type }),
    'base.json': '{ "compilerOptions": { "experimentalDecorators": true, "emitDecoratorMetadata": true } }',
    'tsconfig.json': '{ "extends": "./base.json" }',
    'database.ts': 'export class Database {}\nexport interface Options {}',
    'step.ts': STEP,
  });
  fs.mkdirSync(project.path('node_modules'));
  fs.symlinkSync(path.join(ROOT, 'node_modules/typescript'), project.path('node_modules/typescript'));
  const { stdout, stderr } = await project.spawn(process.execPath, [ORCH, 'from-class', 'step.ts']).ended;
  expect(stdout).toBe('design:paramtypes Database,Object,String\n');
  expect(stderr).toContain(`${project.path('step.ts')}:8:`);
});

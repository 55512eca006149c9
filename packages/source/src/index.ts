// YamlFile is imported from `@orch/source/yaml`, so that a run whose plan is remembered does not load the parser.
export * from './data.js';
export { parseDotenv, readDotenv } from './dotenv.js';
export { type ContextFile, readContextFile, readJsonFile } from './json.js';
export { readSource, Source, suggestFile } from './text.js';

// The JSON Schema of a pipeline file, for editors.

import type { Fields } from '@orch/core';
import { toJsonSchema } from '@valibot/to-json-schema';
import {
  DEFAULTS_DESCRIPTION,
  type Key,
  NEVER_EMPTY,
  NOT_INHERITED,
  SECTION_DESCRIPTIONS,
  STEP_KEYS,
  TOP_KEYS,
} from './keys.js';

function propertiesOf(keys: [string, Key][]): Fields {
  const property = (name: string, { schema, description }: Key): Fields => {
    const { $schema: _, ...rest } = toJsonSchema(schema, {
      typeMode: 'output',
      ignoreActions: ['check', 'finite'],
    });
    return NEVER_EMPTY.includes(name) ? { description, ...rest } : { description, anyOf: [rest, { type: 'null' }] };
  };
  return Object.fromEntries(keys.map(([name, key]) => [name, property(name, key)]));
}

export function jsonSchema(): Fields {
  const stepKeys = Object.entries(STEP_KEYS);
  const closed = { type: ['object', 'null'], additionalProperties: false };
  const sections = Object.entries(SECTION_DESCRIPTIONS).map(([name, description]) => [
    name,
    { description, type: ['object', 'null'], additionalProperties: { $ref: '#/definitions/step' } },
  ]);
  const inherited = propertiesOf(stepKeys.filter(([name]) => !NOT_INHERITED.includes(name)));
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'orch pipeline',
    type: 'object',
    required: ['steps'],
    properties: {
      ...propertiesOf(Object.entries(TOP_KEYS)),
      defaults: { description: DEFAULTS_DESCRIPTION, ...closed, properties: inherited },
      ...Object.fromEntries(sections),
    },
    patternProperties: { '^x-': { description: 'Ignored. A place for YAML anchors.' } },
    additionalProperties: false,
    definitions: { step: { ...closed, properties: propertiesOf(stepKeys) } },
  };
}

# yaml-language-server: $schema=dist/schema.json
description: The project's own checks
steps:
  lint:
    run: npm run -s lint
  types:
    description: Check the types of each package
    matrix: { project: { glob: packages/*/tsconfig.json } }
    run: npx tsc -p ${{ args.project }}
    inputs: [packages/*/src/**, tsconfig.json]
  build:
    description: Build dist/. It is not cached here, as turbo does that.
    run: npm run -s build
  test:
    depends_on: build
    run: npx vitest run
    resources: { cpu: 2 }
    inputs: [packages, fixtures, docs, scripts, README.md, vitest.config.js, "!**/.turbo"]
  package:
    depends_on: [lint, types, test]
    run: npm pack --silent

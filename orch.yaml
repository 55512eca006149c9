# yaml-language-server: $schema=dist/schema.json
description: The project's own checks
defaults: { cache: auto }
steps:
  style:
    run: npm run -s style
  imports:
    run: npm run -s imports
  types:
    description: Check the types of each package
    matrix: { project: { glob: packages/*/tsconfig.json } }
    run: npx tsc -p ${{ args.project }}
  build:
    description: Build dist/. It is not cached here, as turbo does that.
    run: npm run -s build
    cache: false
  test:
    depends_on: build
    run: npx vitest run
    resources: { cpu: 2 }
    # The tests use more files than a trace can hold.
    cache: true
    inputs: [packages, fixtures, docs, scripts, dist, README.md, "*.json", "*.js", "!**/.turbo", "!**/__pycache__"]
  package:
    depends_on: [style, imports, types, test]
    run: npm pack --silent
    cache: false

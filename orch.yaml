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
    # Some tests connect to closed ports of this machine on purpose.
    ignore: { network: true }
  package:
    depends_on: [style, imports, types, test]
    run: npm pack --silent
    cache: false

// Builds dist/. Plain JavaScript, because npm runs it on whichever Node installs the package.
import { execFileSync } from 'node:child_process'
import { chmodSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { build } from 'esbuild'

const common = {
  bundle: true,
  format: 'esm',
  packages: 'external',
  target: 'es2023',
  outdir: 'dist',
  logLevel: 'warning',
}

rmSync('dist', { recursive: true, force: true })
await build({ ...common, platform: 'node', splitting: true, entryPoints: ['src/node.ts', 'src/index.ts'] })
await build({ ...common, platform: 'neutral', entryPoints: { worker: 'src/worker.ts', demo: 'src/demo/config.ts' } })
chmodSync('dist/node.js', 0o755)

await build({ ...common, platform: 'node', entryPoints: ['src/gateway/json-schema.ts'] })
const { jsonSchema } = await import(pathToFileURL(resolve('dist/json-schema.js')).href)
writeFileSync('dist/schema.json', JSON.stringify(jsonSchema()))
rmSync('dist/json-schema.js')

const typescript = dirname(createRequire(import.meta.url).resolve('typescript/package.json'))
execFileSync(process.execPath, [join(typescript, 'bin/tsc')], { stdio: 'inherit' })

// Builds dist/. Plain JavaScript, because npm runs it on whichever Node installs the package.
import { execFileSync } from 'node:child_process'
import { chmodSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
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

const read = (file) => readFileSync(file, 'utf8')

/** The admin page goes into the gateway as text, so that it needs no file at run time. */
async function writeAdminPage() {
  const packed = async (file) =>
    (await build({ entryPoints: [`src/admin/page/${file}`], bundle: true, minify: true, format: 'esm', write: false }))
      .outputFiles[0].text
  const page = {
    markup: read('src/admin/page/index.html').replace(/\n\s+/g, '\n'),
    style: await packed('style.css'),
    script: await packed('main.ts'),
  }
  const { version } = JSON.parse(read('package.json'))
  writeFileSync(
    'src/admin/generated.js',
    `export const VERSION = '${version}'\nexport const PAGE = ${JSON.stringify(page)}\n`,
  )
}

await writeAdminPage()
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

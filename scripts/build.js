// Builds dist/. Plain JavaScript, because npm runs it on whichever Node installs the package.
import { execFileSync } from 'node:child_process'
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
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

const manifest = JSON.parse(read('package.json'))

/** Node would spend half of its start finding these libraries' files, so they are built in. */
const AT_START = [
  '@hono/node-server',
  'aws4fetch',
  'dns-packet',
  'fastest-levenshtein',
  'hono',
  'ipaddr.js',
  'lru-cache',
  're2js',
  'structured-headers',
  'yaml',
  'zod',
]

/** To import node:http as a module runs each of its lazy getters, which loads all of `fetch`. */
const requireHttp = {
  name: 'require-http',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^node:http$/, namespace: 'file' }, ({ path }) => ({ path, namespace: 'required' }))
    onLoad({ filter: /^/, namespace: 'required' }, () => ({ contents: "module.exports = require('node:http')" }))
  },
}

function writeLicences({ inputs }) {
  const folders = new Set(
    Object.keys(inputs).flatMap((file) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? []),
  )
  const texts = [...folders].sort().map((folder) => {
    const { name, version, license } = JSON.parse(read(`${folder}/package.json`))
    const file = readdirSync(folder).find((each) => /^licen[sc]e/i.test(each))
    return `${name} ${version}\n\n${file ? read(`${folder}/${file}`) : license}`
  })
  writeFileSync('dist/THIRD-PARTY-LICENSES.txt', texts.join('\n\n---\n\n'))
}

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
  writeFileSync(
    'src/admin/generated.js',
    `export const VERSION = '${manifest.version}'\nexport const PAGE = ${JSON.stringify(page)}\n`,
  )
}

await writeAdminPage()
rmSync('dist', { recursive: true, force: true })
const { metafile } = await build({
  ...common,
  platform: 'node',
  splitting: true,
  entryPoints: ['src/node.ts', 'src/index.ts'],
  packages: 'bundle',
  external: Object.keys(manifest.dependencies).filter((name) => !AT_START.includes(name)),
  mainFields: ['module', 'main'],
  // For those of them that are CommonJS.
  banner: {
    js: "import { createRequire as requireFrom } from 'node:module'; const require = requireFrom(import.meta.url);",
  },
  metafile: true,
  plugins: [requireHttp],
})
writeLicences(metafile)
await build({ ...common, platform: 'neutral', entryPoints: { worker: 'src/worker.ts', demo: 'src/demo/config.ts' } })
const filters = readdirSync('src/filters', { withFileTypes: true }).filter((each) => each.isDirectory())
await build({
  ...common,
  platform: 'neutral',
  splitting: true,
  outdir: 'dist/edge',
  entryPoints: {
    lean: 'src/lean.ts',
    'aws-ability': 'src/platform/common/aws-ability.ts',
    'otlp-ability': 'src/platform/common/otlp-ability.ts',
    ...Object.fromEntries(filters.map(({ name }) => [`filter-${name}`, `src/filters/${name}/filter.ts`])),
  },
})
chmodSync('dist/node.js', 0o755)

await build({ ...common, platform: 'node', entryPoints: ['src/gateway/json-schema.ts'] })
const { jsonSchema } = await import(pathToFileURL(resolve('dist/json-schema.js')).href)
writeFileSync('dist/schema.json', JSON.stringify(jsonSchema()))
rmSync('dist/json-schema.js')

const typescript = dirname(createRequire(import.meta.url).resolve('typescript/package.json'))
execFileSync(process.execPath, [join(typescript, 'bin/tsc')], { stdio: 'inherit' })

// Scores examples/shared-cache.yaml on the public suite http-cache-tests, by Mark Nottingham and contributors:
// `npm run conformance [memory | disk | cache-api | kv | tiered]...`. Each store runs in a process of its own.
import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import http from 'node:http'
import { createRequire } from 'node:module'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { parse } from 'yaml'
import { listen } from '../test/parity/kit/http.ts'
import { onMiniflare, onNode, POSTERN } from '../test/parity/kit/launchers.ts'
import { accepts, freePort, startProcess } from '../test/parity/kit/process.ts'

// It is no dev dependency, because it would bring an old npm that shadows the real one.
const HOME = resolve('.cache/http-cache-tests')
const SUITE = join(HOME, 'node_modules/http-cache-tests')
const fromSuite = (path: string) => import(join(SUITE, path))

const folder = mkdtempSync(join(tmpdir(), 'postern-conformance-'))
process.on('exit', () => rmSync(folder, { recursive: true, force: true }))

const STORES = {
  memory: { launcher: onNode },
  disk: { launcher: onNode, disk: join(folder, 'cache') },
  'cache-api': { launcher: onMiniflare, edge_store: 'CACHE_API' },
  kv: { launcher: onMiniflare, edge_store: 'KV' },
  tiered: { launcher: onMiniflare, edge_store: 'TIERED' },
}

/** The suite's own server listens on every address, so its handlers are served here on loopback. */
async function startOrigin() {
  const handlers = {}
  for (const name of ['config', 'state', 'test'])
    handlers[name] = (await fromSuite(`server/handle-${name}.mjs`)).default
  return listen(
    http.createServer((request, response) => {
      const [, name, ...rest] = new URL(request.url, 'http://origin').pathname.split('/')
      handlers[name](rest, request, response)
    }),
  )
}

async function startGateway({ launcher, disk, edge_store }, origin) {
  const port = await freePort()
  const short = parse(readFileSync('examples/shared-cache.yaml', 'utf8').replaceAll(':8000', `:${origin.port}`))
  const { cache } = short.filters[0]
  Object.assign(cache, { disk, postern: { ...cache.postern, edge_store } })
  const file = join(folder, 'config.json')
  writeFileSync(file, JSON.stringify({ ...short, host: '127.0.0.1', port, admin: await freePort() }))
  const config = JSON.parse(String(execFileSync(POSTERN[0], [POSTERN[1], 'expand', '--json', '-c', file])))
  const { command } = launcher({ file, config, folder, logFile: join(folder, 'log') })
  return { port, ...(await startProcess(command, { isReady: () => accepts(port) })) }
}

async function score(name: string): Promise<void> {
  const { default: groups } = await fromSuite('tests/index.mjs')
  const { runTests, getResults } = await fromSuite('client/runner.mjs')
  const { determineTestResult } = await fromSuite('lib/display.mjs')
  const origin = await startOrigin()
  const gateway = await startGateway(STORES[name], origin)
  // Fewer at once than the suite's 100, so that a small machine keeps up with its two-second lifetimes.
  await runTests(groups, createRequire(`${SUITE}/`)('node-fetch'), false, `http://127.0.0.1:${gateway.port}`, 25)
  await gateway.stop()
  origin.stop()

  // As on the suite's own results page, a test counts only if those it depends on pass too.
  const results = getResults()
  const passes = ({ id }): boolean => determineTestResult(groups, id, results)[2] === '\u2705'
  const all = groups.flatMap(({ tests }) => tests).filter(({ browser_only }) => !browser_only)
  const totals = ['required', 'optimal'].map((wanted) => {
    const tests = all.filter(({ kind = 'required' }) => kind === wanted)
    for (const { id } of tests.filter((test) => !passes(test)))
      console.log(`  ${wanted} ${id}: ${results[id][1] ?? 'a test that it depends on fails'}`)
    return `${tests.filter(passes).length} of ${tests.length} ${wanted}`
  })
  console.log(`${name}: ${totals.join(', ')}\n`)
}

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(STORES)
if (names.some((name) => !(name in STORES))) throw new Error(`the stores are ${Object.keys(STORES).join(', ')}`)
if (!existsSync(SUITE)) {
  const flags = ['--silent', '--no-save', '--ignore-scripts', '--prefix', HOME]
  execFileSync('npm', ['install', ...flags, 'http-cache-tests@0.4.5'], { stdio: 'inherit' })
}
if (names.length === 1) await score(names[0])
else
  for (const name of names)
    process.exitCode ||= spawnSync(process.execPath, [process.argv[1], name], { stdio: 'inherit' }).status

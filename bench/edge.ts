// On plain workerd: a proxied request beside a bare `fetch` Worker, the time to start, and the bundle's size.
import { execFileSync } from 'node:child_process'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join, resolve } from 'node:path'
import { gzipSync } from 'node:zlib'
import { POSTERN } from '../test/parity/kit/launchers.ts'
import { startNginx } from '../test/parity/kit/nginx.ts'
import { environment, freePort } from '../test/parity/kit/process.ts'
import { WRANGLER } from '../test/support/wrangler.ts'
import { contest, GATEWAY_CORE, SECONDS } from './contest.ts'
import { folder, median, startOn, verdict } from './harness.ts'
import { wrk } from './wrk.ts'

const COMPATIBILITY_DATE = '2026-12-01'
const STARTS = 9

const origin = await startNginx(folder, `location / { return 200 "${'x'.repeat(1024)}"; }`)
const to = `http://127.0.0.1:${origin.port}`
const run = ([program, ...args]: string[], cwd: string) =>
  execFileSync(program, args, { cwd, env: environment(), stdio: 'pipe' })

/** Bundles as `wrangler deploy --minify` would, and gives the Worker's folder. */
function bundle(name: string, files: Record<string, string>): string {
  const home = join(folder, name)
  mkdirSync(home)
  for (const [file, content] of Object.entries(files)) writeFileSync(join(home, file), content)
  if (files['gateway.json']) run([...POSTERN, 'build', '-c', 'gateway.json', '--out', 'main.js'], home)
  run(
    [
      ...WRANGLER,
      'deploy',
      'main.js',
      '--dry-run',
      '--minify',
      '--outdir',
      'out',
      '--name',
      name,
      '--compatibility-date',
      COMPATIBILITY_DATE,
    ],
    home,
  )
  return home
}

async function start(home: string): Promise<{ port: number; pid: number; stop(): Promise<void> }> {
  const port = await freePort()
  writeFileSync(
    join(home, 'workerd.capnp'),
    `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [
        (name = "main", worker = (modules = [(name = "main.js", esModule = embed "out/main.js")], compatibilityDate = "${COMPATIBILITY_DATE}")),
        (name = "internet", network = (allow = ["local"])),
      ],
      sockets = [(name = "http", address = "127.0.0.1:${port}", http = (), service = "main")],
    );`,
  )
  const workerd = createRequire(import.meta.url)('workerd').default
  return { port, ...(await startOn(port, [...GATEWAY_CORE, workerd, 'serve', join(home, 'workerd.capnp')])) }
}

/** The process's CPU time when it has given its first reply. */
async function startMs(home: string): Promise<number> {
  const times = []
  for (let i = 0; i < STARTS; i++) {
    const { port, pid, stop } = await start(home)
    await (await fetch(`http://127.0.0.1:${port}/`)).text()
    times.push(Number(readFileSync(`/proc/${pid}/schedstat`, 'utf8').split(' ')[0]) / 1e6)
    await stop()
  }
  return median(times)
}

const plain = { routes: [{ to }] }
const workers = {
  'One route, built from a file': bundle('plain', { 'gateway.json': JSON.stringify(plain) }),
  'The same with the cache and authorization': bundle('guarded', {
    'gateway.json': JSON.stringify({ filters: [{ ext_authz: { url: to } }, { cache: {} }], ...plain }),
  }),
  'One route, by createGateway': bundle('library', {
    'main.js': `import { createGateway } from ${JSON.stringify(resolve('dist/worker.js'))}
      export default createGateway(${JSON.stringify(plain)}, { notices: false })`,
  }),
}
const bare = bundle('bare', {
  'main.js': `export default { fetch: (request) => fetch('${to}' + new URL(request.url).pathname, request) }`,
})

// The least that any gateway must do, by hand: read the headers both ways, add some, and be ready to give up.
const byHand = bundle('by-hand', {
  'main.js': `export default { async fetch(request) {
    const controller = new AbortController()
    const timer = setTimeout(() => controller.abort(), 15_000)
    const headers = [...request.headers, ['x-request-id', crypto.randomUUID()], ['x-forwarded-proto', 'http']]
    const answer = await fetch('${to}' + new URL(request.url).pathname, { headers, signal: controller.signal })
    clearTimeout(timer)
    return new Response(answer.body, { status: answer.status, headers: [...answer.headers] })
  } }`,
})

const bareMs = await startMs(bare)
console.log(
  `\nStart-up on workerd, with the first request: CPU time past a bare Worker's ${bareMs.toFixed(0)} ms; medians of ${STARTS}`,
)
for (const [title, home] of Object.entries(workers)) {
  const code = readFileSync(join(home, 'out/main.js'))
  const ms = (await startMs(home)) - bareMs
  verdict(
    `${title}: ${ms.toFixed(0)} ms, where 100 is wanted; ${code.length >> 10} KiB, ${gzipSync(code).length >> 10} in gzip`,
    ms < 100,
  )
}

const load = (port: number): Promise<number> => wrk(port, { seconds: SECONDS })
const entrants = [
  { name: 'Postern', ...(await start(Object.values(workers)[0])) },
  { name: 'a bare Worker', ...(await start(bare)) },
  { name: 'a Worker that only edits headers', ...(await start(byHand)) },
]
for (const { port } of entrants) await load(port)
await contest('Proxying on workerd', { target: 0.77, unit: 'requests', entrants, load })
await origin.stop()

// Child processes that never outlive a test, and ports for them to listen on.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import net from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { LOOPBACK } from './config.ts'

// Each test worker has a range of its own. All are below the ephemeral range, so that no client socket takes a port
// before its listener binds.
const RANGE = 500
const firstPort = 12000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 40) * RANGE
let taken = process.pid % RANGE

export async function freePort() {
  for (let tries = 0; tries < RANGE; tries++) {
    const port = firstPort + (taken++ % RANGE)
    const server = net.createServer()
    const free = await new Promise((done) =>
      server.once('error', () => done(false)).listen(port, LOOPBACK, () => done(true)),
    )
    if (free) return new Promise((done) => server.close(() => done(port)))
  }
  throw new Error(`no free port from ${firstPort}`)
}

export const AWS_KEY = { id: 'AKIDEXAMPLE', secret: 'example-secret-for-tests' }
export const AWS_VARIABLES = { AWS_ACCESS_KEY_ID: AWS_KEY.id, AWS_SECRET_ACCESS_KEY: AWS_KEY.secret }
const NOWHERE = `http://${LOOPBACK}:9`

// No proxy, no metadata service and no telemetry, so that nothing but loopback is ever called.
export const environment = (extra) => ({
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(AWS|POSTERN)_|_proxy$/i.test(name))),
  ...AWS_VARIABLES,
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_EC2_METADATA_SERVICE_ENDPOINT: NOWHERE,
  AWS_ENDPOINT_URL: NOWHERE,
  AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
  AWS_CONFIG_FILE: '/dev/null',
  CLOUDFLARE_CF_FETCH_ENABLED: 'false',
  WRANGLER_SEND_METRICS: 'false',
  WRANGLER_SEND_ERROR_REPORTS: 'false',
  WRANGLER_HIDE_BANNER: 'true',
  ...extra,
})

/** Gives the first truthy result of `check`. */
export async function eventually(check, what = check.toString(), limitMs = 15000) {
  for (const deadline = Date.now() + limitMs; Date.now() < deadline; await sleep(20)) {
    const result = await check()
    if (result) return result
  }
  throw new Error(`gave up waiting for ${what}`)
}

export const accepts = (port) =>
  new Promise((done) => {
    const connection = net
      .connect(port, LOOPBACK, () => done(Boolean(connection.destroy())))
      .on('error', () => done(false))
  })

/** Connects first, because a refused `fetch` costs more than a refused connection. */
export const isReady = async (adminPort) =>
  (await accepts(adminPort)) &&
  fetch(`http://${LOOPBACK}:${adminPort}/ready`).then(
    ({ ok }) => ok,
    () => false,
  )

/** Starts `command`, and waits until `isReady`. */
export async function startProcess([program, ...args], { env, cwd, stdout = 'pipe', isReady, limitMs }) {
  const child = spawn(program, args, { env: environment(env), cwd, detached: true, stdio: ['ignore', stdout, 'pipe'] })
  let output = ''
  let running = true
  for (const stream of [child.stdout, child.stderr]) {
    stream?.on('data', (text) => {
      output = (output + text).slice(-100_000)
    })
  }
  const exited = once(child, 'close')
    .catch((error) => {
      output = error.message
      return []
    })
    .finally(() => {
      running = false
    })
  const kill = () => {
    try {
      if (running && child.pid) process.kill(-child.pid, 'SIGKILL')
    } catch {
      // It has ended by itself.
    }
  }
  process.once('exit', kill)
  const stop = async () => {
    process.off('exit', kill)
    kill()
    await exited
  }
  await eventually(async () => !running || (await isReady(output)), `${program} to start`, limitMs).catch(stop)
  if (!running) throw new Error(`${[program, ...args].join(' ')} did not start: ${output.trim().slice(-1500)}`)
  return { pid: child.pid, output: () => output, exited, stop }
}

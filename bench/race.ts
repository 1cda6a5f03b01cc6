// Postern beside real Envoy on one config: requests per CPU-second, 1 KiB replies, 64 connections, one core.
import { execFile } from 'node:child_process'
import { cpus } from 'node:os'
import { promisify } from 'node:util'
import { findEnvoy } from '../scripts/envoy.ts'
import { onEnvoy, onNode } from '../test/parity/kit/launchers.ts'
import { startNginx } from '../test/parity/kit/nginx.ts'
import { cpuSeconds, folder, nodeVersion, peakMebibytes, proxyConfig, startOn, verdict } from './harness.ts'

const ROUNDS = 7
const SECONDS = 4
const GATEWAY_CORE = ['taskset', '-c', '0']
const LOAD_CORE = ['taskset', '-c', '1']

async function load(port: number, headers: string[]): Promise<number> {
  const [program, ...args] = [
    ...LOAD_CORE,
    'wrk',
    '-t1',
    '-c64',
    `-d${SECONDS}`,
    ...headers.flatMap((line) => ['-H', line]),
    `http://127.0.0.1:${port}/`,
  ]
  const { stdout } = await promisify(execFile)(program, args)
  if (/Non-2xx|Socket errors/.test(stdout)) throw new Error(`some requests failed:\n${stdout}`)
  return Number(/(\d+) requests in/.exec(stdout)[1])
}

const median = (values: number[]): number => values.toSorted((a, b) => a - b)[values.length >> 1]

/** With `cached`, the origin stops after the warm-up, so that a miss would fail the run. */
export async function race(
  title: string,
  target: number,
  {
    filters = () => [],
    cached = false,
    clusters = [],
    locations = '',
    headers = [],
    location = `location / { ${cached ? 'expires 1h;' : ''} return 200 "${'x'.repeat(1024)}"; }`,
  } = {},
): Promise<void> {
  const origin = await startNginx(folder, location + locations, LOAD_CORE)
  const gateways = []
  for (const [name, launcher] of Object.entries({ Postern: onNode, Envoy: onEnvoy(findEnvoy()) })) {
    const { file, port } = await proxyConfig(origin, { filters: filters(name) }, clusters)
    gateways.push({ name, port, rates: [], ...(await startOn(port, [...GATEWAY_CORE, ...launcher({ file }).command])) })
    await (await fetch(`http://127.0.0.1:${port}/`)).text()
    await load(port, headers)
  }
  if (cached) await origin.stop()

  // They take turns, so that a noisy moment on the machine costs both alike.
  for (let round = 0; round < ROUNDS; round++) {
    for (const { port, pid, rates } of gateways) {
      const before = cpuSeconds(pid)
      const requests = await load(port, headers)
      rates.push(Math.round(requests / (cpuSeconds(pid) - before)))
    }
  }

  console.log(
    `${title}: ${cpus()[0].model}, Node ${nodeVersion()}; ${ROUNDS} rounds of ${SECONDS} s after one to warm up`,
  )
  for (const { name, pid, rates } of gateways) {
    const spread = `${Math.min(...rates)} to ${Math.max(...rates)}`
    console.log(
      `${name}: ${median(rates)} requests per CPU-second (${spread}), peak ${peakMebibytes(pid).toFixed(0)} MiB`,
    )
  }
  const ratio = median(gateways[0].rates) / median(gateways[1].rates)
  console.log(`Postern is ${ratio.toFixed(2)} times Envoy`)
  verdict(`at least ${target} times Envoy`, ratio >= target)
  await Promise.all([origin, ...gateways].map(({ stop }) => stop()))
}

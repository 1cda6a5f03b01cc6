import { execFile } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { folder } from './harness.ts'

/** Gives how many requests were made. Throws if any failed. */
export async function wrk(
  port: number,
  { seconds = 4, connections = 64, headers = [], path = '/' } = {},
): Promise<number> {
  const options = ['-t1', `-c${connections}`, `-d${seconds}`, ...headers.flatMap((line) => ['-H', line])]
  const { stdout } = await promisify(execFile)('wrk', [...options, `http://127.0.0.1:${port}${path}`])
  if (/Non-2xx|Socket errors/.test(stdout)) throw new Error(`some requests failed:\n${stdout}`)
  return Number(/(\d+) requests in/.exec(stdout)[1])
}

const RATE = 2000
const CLIENTS = 16
const PACED_SECONDS = 5

/** The p99 latency at a fixed rate, in words. wrk cannot keep to a rate, so h2load makes this load. */
export async function latencyAtRate(port: number, { headers = [], path = '/' } = {}): Promise<string> {
  const log = join(folder, `latency-${port}`)
  const options = ['--h1', `-c${CLIENTS}`, `--rps=${RATE / CLIENTS}`, `-D${PACED_SECONDS}`, `--log-file=${log}`]
  await promisify(execFile)('h2load', [
    ...options,
    ...headers.flatMap((line) => ['-H', line]),
    `http://127.0.0.1:${port}${path}`,
  ])
  const rows = readFileSync(log, 'utf8')
    .trim()
    .split('\n')
    .map((line) => line.split('\t'))
  if (rows.some(([, status]) => status !== '200')) throw new Error('some requests failed')
  const times = rows.map(([, , microseconds]) => Number(microseconds)).sort((a, b) => a - b)
  return `, p99 ${(times[Math.floor(times.length * 0.99)] / 1000).toFixed(1)} ms at ${RATE} a second`
}

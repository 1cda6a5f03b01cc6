// What the benchmarks share: peers on loopback, and reading a process's CPU time and memory. Linux only.
import { execFileSync } from 'node:child_process'
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { cluster, connectionManager, socket } from '../test/parity/kit/config.ts'
import { POSTERN } from '../test/parity/kit/launchers.ts'
import { accepts, freePort, startProcess } from '../test/parity/kit/process.ts'

export const folder = mkdtempSync(join(tmpdir(), 'postern-bench-'))
process.on('exit', () => rmSync(folder, { recursive: true, force: true }))

const TICKS_PER_SECOND = Number(execFileSync('getconf', ['CLK_TCK']))

/** User and system time of all its threads. */
export function cpuSeconds(pid: number): number {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ')
  return (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND
}

export const peakMebibytes = (pid: number): number =>
  Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024

export const nodeVersion = (): string => String(execFileSync(POSTERN[0], ['--version'])).trim()

/** Writes a config that proxies everything to `origin`, for Postern and Envoy alike. */
export async function proxyConfig(
  origin: { port: number },
  manager = {},
  moreClusters: string[] = [],
): Promise<{ file: string; port: number }> {
  const port = await freePort()
  const file = join(folder, `proxy-${port}.json`)
  const listener = { address: socket(port), filter_chains: [{ filters: [connectionManager(manager)] }] }
  writeFileSync(
    file,
    JSON.stringify({
      static_resources: {
        listeners: [listener],
        clusters: ['origin', ...moreClusters].map((name) => cluster(name, origin)),
      },
    }),
  )
  return { file, port }
}

export const startOn = (port: number, command: string[]) => startProcess(command, { isReady: () => accepts(port) })

/** Prints whether a target was met, and sets the exit code. */
export function verdict(target: string, met: boolean): void {
  console.log(`${met ? 'met' : 'MISSED'}: ${target}`)
  if (!met) process.exitCode = 1
}

export const median = (values: number[]): number => values.toSorted((a, b) => a - b)[values.length >> 1]

// Gateways take turns under one load, each on one core. The figure is work for each second of the gateway's CPU time.
import { execFileSync } from 'node:child_process'
import { cpus } from 'node:os'
import { findEnvoy } from '../scripts/envoy.ts'
import { onEnvoy, onNode } from '../test/parity/kit/launchers.ts'
import { cpuSeconds, median, nodeVersion, peakMebibytes, verdict } from './harness.ts'

export const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 7)
export const SECONDS = Number(process.env.BENCH_SECONDS ?? 4)
export const GATEWAY_CORE = ['taskset', '-c', '0']

// This process, and all that it starts apart from the gateways, keeps to the other core.
execFileSync('taskset', ['-a', '-c', '-p', '1', String(process.pid)])

export const LAUNCHERS = { Postern: onNode, Envoy: onEnvoy(findEnvoy()) }

export interface Entrant {
  name: string
  port: number
  pid: number
  stop(): Promise<void>
}

/** `load` runs for SECONDS and gives how much was done. The first two entrants are Postern and what it is held to. */
export async function contest(
  title: string,
  {
    target,
    unit,
    entrants,
    load,
    more = async () => '',
  }: {
    target: number
    unit: string
    entrants: Entrant[]
    load(port: number): Promise<number>
    more?(port: number): Promise<string>
  },
): Promise<void> {
  const rates: number[][] = entrants.map(() => [])
  // They take turns, so that a noisy moment on the machine costs all alike.
  for (let round = 0; round < ROUNDS; round++) {
    for (const [i, { port, pid }] of entrants.entries()) {
      const before = cpuSeconds(pid)
      const work = await load(port)
      rates[i].push(Math.round(work / (cpuSeconds(pid) - before)))
    }
  }
  console.log(
    `\n${title}: ${cpus()[0].model}, Node ${nodeVersion()}; ${ROUNDS} rounds of ${SECONDS} s after one to warm up`,
  )
  for (const [i, { name, pid, port }] of entrants.entries()) {
    const spread = `${Math.min(...rates[i])} to ${Math.max(...rates[i])}`
    console.log(
      `${name}: ${median(rates[i])} ${unit} per CPU-second (${spread}), peak ${peakMebibytes(pid).toFixed(0)} MiB${await more(port)}`,
    )
  }
  const ratio = median(rates[0]) / median(rates[1])
  verdict(`${ratio.toFixed(2)} times ${entrants[1].name}, where ${target} is wanted`, ratio >= target)
  await Promise.all(entrants.map(({ stop }) => stop()))
}

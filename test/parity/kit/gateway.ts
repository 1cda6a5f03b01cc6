// Starts a gateway on a config, and reads its stats and its access log.
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { LOOPBACK, socket } from './config.ts'
import { eventually, freePort, isReady, startProcess } from './process.ts'

export async function startGateway({ launcher, folder, logFile, listeners, clusters, bootstrap, env }) {
  const adminPort = await freePort()
  const file = join(folder, `config-${adminPort}.json`)
  const config = { admin: { address: socket(adminPort) }, static_resources: { listeners, clusters }, ...bootstrap }
  writeFileSync(file, JSON.stringify(config, null, 1))

  const admin = (path) => fetch(`http://${LOOPBACK}:${adminPort}${path}`)
  const { command, stdout } = launcher({ file, config, folder, logFile, env })
  const running = await startProcess(command, { env, stdout, isReady: () => isReady(adminPort) })

  /** The named counters and gauges; one that was never touched counts as 0. */
  async function stats(prefix, ...names) {
    await sleep(60)
    const lines = (await (await admin('/stats')).text()).split('\n')
    const all = new Map(lines.map((line) => line.split(': ')))
    return Object.fromEntries(names.map((name) => [prefix + name, Number(all.get(prefix + name) ?? 0)]))
  }
  const stat = async (name) => (await stats('', name))[name]
  const statReaches = (name, value) => eventually(async () => (await stat(name)) === value, `${name} to be ${value}`)

  let linesRead = 0
  const nextLogLine = async () => {
    const line = await eventually(
      () => existsSync(logFile) && readFileSync(logFile, 'utf8').split('\n').slice(0, -1)[linesRead],
      'a log line',
      5000,
    )
    linesRead++
    return line
  }
  return { ...running, admin, stats, stat, statReaches, nextLogLine }
}

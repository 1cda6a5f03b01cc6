// The built `postern` command, in folders and on ports that last for one test.
import { execFile } from 'node:child_process'
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { onTestFinished } from 'vitest'
import { startOrigin } from '../parity/kit/http.ts'
import { POSTERN } from '../parity/kit/launchers.ts'
import { environment, eventually, freePort, isReady, startProcess } from '../parity/kit/process.ts'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))

/** Stops `thing` when the test ends. */
export function owned(thing) {
  onTestFinished(() => void thing.stop())
  return thing
}

export function folderWith(files = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'postern-'))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }))
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), content)
  }
  return folder
}

export const run = ([program, ...args], { env, cwd } = {}) =>
  new Promise((done) =>
    execFile(program, args, { env: environment(env), cwd, maxBuffer: 1 << 26 }, (error, stdout, stderr) =>
      done({ code: error?.code ?? 0, stdout, stderr }),
    ),
  )

export const postern = (args, options) => run([...POSTERN, ...args], options)

/** `seen` lists the requests that arrived whole. */
export async function origin(reply = (_, response) => response.end('origin'), options = {}) {
  const seen = []
  const started = owned(await startOrigin('origin', seen, reply, options))
  return { ...started, seen, url: `${options.secure ? 'https' : 'http'}://127.0.0.1:${started.port}` }
}

/** Serves a config in the short form, on free ports. */
export async function serveShort(
  config,
  { env, cwd = folderWith(), program = POSTERN, flags = ['--concurrency', '1'] } = {},
) {
  const [port, admin] = [await freePort(), await freePort()]
  function save(next) {
    const whole = { host: '127.0.0.1', port: next.routes && port, ...next, admin: { port: admin, ...next.admin } }
    writeFileSync(join(cwd, 'postern.json'), JSON.stringify(whole))
  }
  save(config)
  const command = [...program, '-c', 'postern.json', ...flags]
  const running = owned(await startProcess(command, { env, cwd, isReady: () => isReady(admin) }))
  const adminUrl = `http://127.0.0.1:${admin}`
  const stat = async (name) => Number((await textOf(`${adminUrl}/stats?filter=^${name}$`)).split(': ')[1] ?? 0)
  const tries = async () => (await stat('server.reloads')) + (await stat('server.reload_failures'))
  /** Resolves when the new config has been taken or turned down. */
  async function reload(next) {
    const before = await tries()
    if (next) save(next)
    process.kill(running.pid, 'SIGHUP')
    await eventually(async () => (await tries()) > before)
  }
  const workers = async () => JSON.parse(await textOf(`${adminUrl}/server_info`)).postern.worker_pids
  return { ...running, port, admin, cwd, url: `http://127.0.0.1:${port}`, adminUrl, stat, save, reload, workers }
}

export const textOf = async (url, init) => (await fetch(url, init)).text()

export const withWorkers = (count, ...more) => ({ flags: ['--concurrency', String(count), ...more] })

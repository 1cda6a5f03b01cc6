import { join } from 'node:path'
import { freePort, startProcess } from '../parity/kit/process.ts'
import { ROOT } from './postern.ts'

export const WRANGLER = [process.execPath, join(ROOT, 'node_modules/wrangler/bin/wrangler.js')]

/** `state` is a folder for what the local runtime stores. */
export async function wranglerDev({ cwd = ROOT, env, state }) {
  const [port, inspector] = [await freePort(), await freePort()]
  const options = ['--ip', '127.0.0.1', '--port', `${port}`, '--inspector-port', `${inspector}`, '--persist-to', state]
  const isReady = (output) => output.includes('Ready on')
  const running = await startProcess([...WRANGLER, 'dev', ...options], { cwd, env, isReady, limitMs: 90_000 })
  return { ...running, port, url: `http://127.0.0.1:${port}` }
}

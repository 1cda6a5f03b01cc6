import { execFile } from 'node:child_process'
import { promisify } from 'node:util'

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

import { stringify } from 'yaml'
import { isCode } from '../config/redact.ts'
import type { Arguments } from './arguments.ts'
import { loadFromArguments } from './config-file.ts'

export async function expand(args: Arguments): Promise<void> {
  // The result names files and variables, so it does not matter whether this machine has them.
  const { canonical } = await loadFromArguments(args, { target: 'any', sources: {} })
  let holdsCode = false
  const replacer = (_key: string, value: unknown): unknown => {
    holdsCode ||= isCode(value)
    return isCode(value) ? '[code]' : value
  }
  const json = JSON.stringify(canonical, replacer, 2)
  if (holdsCode) console.error('notice: functions are shown as `[code]`, so this output cannot be loaded again')
  process.stdout.write(args.json ? `${json}\n` : stringify(JSON.parse(json), { lineWidth: 0, version: '1.1' }))
}

import { readFileSync } from 'node:fs'
import { ConfigError } from '../config/problems.ts'
import { messageOf } from '../telemetry/logger.ts'
import { type Arguments, type Command, readArguments, USAGE, UsageError } from './arguments.ts'
import { build, checkForEdge } from './build.ts'
import { builtFile } from './config-file.ts'
import { expand } from './expand.ts'
import { explain } from './explain.ts'
import { check, run } from './run.ts'
import { SCRAPE_COMMANDS } from './scrape/scrape.ts'

const COMMANDS: Record<Command, (args: Arguments) => Promise<void>> = {
  run,
  async check(args) {
    await (args.edge ? checkForEdge(args) : check(args))
    console.log(`configuration '${args.file}' OK`)
  },
  expand,
  explain,
  build,
  ...SCRAPE_COMMANDS,
}

/** Gives the exit code. Whatever goes wrong is told in plain lines, never as a stack trace. */
export async function main(words: string[]): Promise<number> {
  try {
    const args = readArguments(words, process.env)
    if (args.help) process.stdout.write(USAGE)
    else if (args.version)
      console.log(`postern ${JSON.parse(readFileSync(builtFile('../package.json'), 'utf8')).version}`)
    else await COMMANDS[args.command](args)
    return 0
  } catch (error) {
    const hint = error instanceof UsageError ? '\nRun `postern --help` for the commands and options.' : ''
    console.error(error instanceof ConfigError ? error.message : `error: ${messageOf(error)}${hint}`)
    return 1
  }
}

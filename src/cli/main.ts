import { readFileSync } from 'node:fs'
import { ConfigError } from '../config/problems.ts'
import { Rejected } from '../platform/node/process/supervisor.ts'
import { messageOf } from '../telemetry/logger.ts'
import { type Arguments, readArguments, USAGE, UsageError } from './arguments.ts'
import { builtFile } from './package-files.ts'

/** Each command loads only its own code. */
async function perform(args: Arguments): Promise<void> {
  switch (args.command) {
    case 'run':
      return (await import('./run.ts')).run(args)
    case 'check':
      await (args.edge ? (await import('./build.ts')).checkForEdge(args) : (await import('./worker.ts')).check(args))
      return console.log(`configuration '${args.file}' OK`)
    case 'expand':
      return (await import('./expand.ts')).expand(args)
    case 'explain':
      return (await import('./explain.ts')).explain(args)
    case 'build':
      return (await import('./build.ts')).build(args)
    default:
      return (await import('./scrape/scrape.ts')).SCRAPE_COMMANDS[args.command](args)
  }
}

/** Gives the exit code. Whatever goes wrong is told in plain lines, never as a stack trace. */
export async function main(words: string[]): Promise<number> {
  try {
    const args = readArguments(words, process.env)
    if (args.help) process.stdout.write(USAGE)
    else if (args.version)
      console.log(`postern ${JSON.parse(readFileSync(builtFile('../package.json'), 'utf8')).version}`)
    else await perform(args)
    return 0
  } catch (error) {
    const hint = error instanceof UsageError ? '\nRun `postern --help` for the commands and options.' : ''
    console.error(
      error instanceof ConfigError || error instanceof Rejected ? error.message : `error: ${messageOf(error)}${hint}`,
    )
    return 1
  }
}

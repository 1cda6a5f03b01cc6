import { resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { MAX_FILE_BYTES } from '../config/data-source.ts'
import { type ConfigDocument, readDocument } from '../config/document.ts'
import { ConfigError, formatProblem } from '../config/problems.ts'
import { type LoadedConfig, type LoadOptions, loadConfig } from '../gateway/load.ts'
import { readLimited } from '../platform/node/files.ts'
import { nodeSources } from '../platform/node/platform.ts'
import { messageOf } from '../telemetry/logger.ts'
import { type Arguments, UsageError } from './arguments.ts'

/** A file of the built package. All of dist/ is in one folder, whichever chunk this code ends up in. */
export const builtFile = (name: string): string => fileURLToPath(new URL(name, import.meta.url))

export const isCodeFile = (file: string): boolean => /\.[cm]?[jt]s$/.test(file)

async function importConfig(file: string): Promise<ConfigDocument> {
  const { createJiti } = await import('jiti')
  // The alias lets a config import the package from a folder where it is not installed.
  const jiti = createJiti(import.meta.url, {
    alias: { postern: builtFile('index.js') },
    fsCache: false,
    interopDefault: false,
  })
  const exports = await jiti.import<{ default?: unknown }>(resolve(file)).catch((error: unknown) => {
    throw ConfigError.of(`it could not be run: ${messageOf(error).replace(/\s*\n\s*/g, ' ')}`, { file })
  })
  const value = exports.default
  if (value === undefined)
    throw ConfigError.of('it has no default export; end it with `export default defineConfig({ ... })`', { file })
  if (typeof (value as { fetch?: unknown })?.fetch === 'function')
    throw ConfigError.of('it exports an app; export the config that the app is made from', { file })
  return { value, file }
}

async function readConfig({ file, port = 8080, adminPort, command }: Arguments): Promise<ConfigDocument> {
  if (file === undefined) {
    if (command === 'check') throw new UsageError('name a config with -c')
    if (command === 'run') return { value: await (await import('./demo.ts')).demoOn(port, adminPort) }
    return { value: (await import('../demo/config.ts')).default }
  }
  const bytes = readLimited(file, MAX_FILE_BYTES)
  return isCodeFile(file) ? importConfig(file) : readDocument(bytes, file)
}

/** Loads the named config, or the demo, and prints its warnings and notices. */
export async function loadFromArguments(args: Arguments, options: Partial<LoadOptions> = {}): Promise<LoadedConfig> {
  const document = await readConfig(args)
  const config = loadConfig(document.value, { target: 'node', sources: nodeSources, origin: document, ...options })
  for (const problem of config.problems) console.error(formatProblem(problem))
  return config
}

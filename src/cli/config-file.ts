import { extname, resolve } from 'node:path'
import { type ConfigDocument, readDocument } from '../config/document.ts'
import { ConfigError, formatProblem } from '../config/problems.ts'
import { withDynamicResources } from '../gateway/dynamic-resources.ts'
import { loadConfig } from '../gateway/load.ts'
import type { LoadedConfig, LoadOptions } from '../gateway/load-full-form.ts'
import { nodeSources } from '../platform/node/platform.ts'
import type { Snapshot } from '../platform/node/process/snapshot.ts'
import { messageOf } from '../telemetry/logger.ts'
import { type Arguments, UsageError } from './arguments.ts'
import type { DemoPorts } from './demo.ts'
import { builtFile } from './package-files.ts'
import { snapshotOf } from './serve.ts'

export const isCodeFile = (file: string): boolean => /\.[cm]?[jt]s$/.test(file)

async function importConfig(bytes: Uint8Array, file: string): Promise<ConfigDocument> {
  const { createJiti } = await import('jiti')
  // The alias lets a config import the package from a folder where it is not installed.
  const jiti = createJiti(import.meta.url, {
    alias: { postern: builtFile('index.js') },
    fsCache: false,
    moduleCache: false,
    interopDefault: false,
  })
  const options = { filename: resolve(file), ext: extname(file), async: true, forceTranspile: true }
  const run = async () => jiti.evalModule(new TextDecoder().decode(bytes), options) as { default?: unknown }
  const exports = await run().catch((error: unknown) => {
    throw ConfigError.of(`it could not be run: ${messageOf(error).replace(/\s*\n\s*/g, ' ')}`, { file })
  })
  const value = exports.default
  if (value === undefined)
    throw ConfigError.of('it has no default export; end it with `export default defineConfig({ ... })`', { file })
  if (typeof (value as { fetch?: unknown })?.fetch === 'function')
    throw ConfigError.of('it exports an app; export the config that the app is made from', { file })
  return { value, file }
}

async function documentIn(file: string | undefined, { files, settings }: Snapshot): Promise<ConfigDocument> {
  if (file === undefined) return { value: (await import('./demo.ts')).demoOn(settings as DemoPorts | undefined) }
  const bytes = files.get(file) as Uint8Array
  return isCodeFile(file) ? importConfig(bytes, file) : readDocument(bytes, file)
}

/** Reads the named config, or the demo. The function that it gives loads it, with the files that it names. */
export async function readSnapshot(
  file: string | undefined,
  snapshot: Snapshot,
  options: Partial<LoadOptions>,
): Promise<(report: (line: string) => void) => LoadedConfig> {
  const main = await documentIn(file, snapshot)
  const { target = 'node', sources = nodeSources } = options
  function readDynamic(path: string): ConfigDocument {
    if (!snapshot.dynamic.includes(path)) snapshot.dynamic.push(path)
    return readDocument(target === 'node' && sources.file ? sources.file(path) : nodeSources.file(path), path)
  }
  // A Worker imports a config that is code as it stands.
  const isBundled = target === 'workers' && isCodeFile(file ?? '')
  return (report) => {
    const document = isBundled ? main : withDynamicResources(main, readDynamic, report)
    return loadConfig(document.value, { ...options, target, sources, origin: document })
  }
}

/** Loads the named config, or the demo, and prints its warnings and notices. */
export async function loadFromArguments(
  { file, command }: Arguments,
  options: Partial<LoadOptions>,
): Promise<LoadedConfig> {
  if (file === undefined && command === 'check') throw new UsageError('name a config with -c')
  const load = await readSnapshot(
    file,
    file === undefined ? { files: new Map(), dynamic: [] } : snapshotOf(file),
    options,
  )
  const config = load(console.error)
  for (const problem of config.problems) console.error(formatProblem(problem))
  return config
}

import type { Sources } from '../../config/data-source.ts'
import type { ConfigDocument } from '../../config/document.ts'
import { ConfigError } from '../../config/problems.ts'
import { createLogger, type Logger, type LogLevel } from '../../telemetry/logger.ts'
import { commonAbilities } from '../common/abilities.ts'
import { createInflater } from '../common/inflate.ts'
import type { Loaders, Platform } from '../platform.ts'
import { EdgeStore } from './cache/edge-store.ts'
import { createFetchTransport } from './transport.ts'

declare const FixedLengthStream: new (length: number) => TransformStream<Uint8Array, Uint8Array>

/** Workers Logs indexes the fields of JSON. */
const toConsole: Logger = (level, message) => console[level](JSON.stringify({ level, message }))

/** `files` were bundled with the Worker. Variables are its secrets and plain `vars`. */
export function workersSources(files: Record<string, string | Uint8Array>, env: unknown): Sources {
  return {
    file(path) {
      const content = Object.hasOwn(files, path) ? files[path] : undefined
      if (content === undefined)
        throw new Error(`a Worker has no file \`${path}\`; pass it in \`files\`, or use \`postern build\``)
      return typeof content === 'string' ? new TextEncoder().encode(content) : content
    },
    variable(name) {
      const value = (env as Record<string, unknown> | undefined)?.[name]
      return ['string', 'number', 'boolean'].includes(typeof value) ? String(value) : undefined
    },
  }
}

/** A YAML parser would be a large part of every Worker. */
function parseJson(bytes: Uint8Array, file: string): ConfigDocument {
  try {
    return { value: JSON.parse(new TextDecoder().decode(bytes)), file }
  } catch {
    throw ConfigError.of('a Worker reads only JSON; `postern build` converts a YAML file', { file })
  }
}

export function createWorkersPlatform(
  sources: Sources,
  loaders: Loaders,
  level: LogLevel,
  write: Logger = toConsole,
): Platform {
  const platform: Platform = {
    name: 'workers',
    sources,
    log: createLogger(level, Date.now, write),
    now: () => Date.now(),
    random: () => Math.random(),
    uuid: () => crypto.randomUUID(),
    ...commonAbilities,
    ...loaders,
    parseFile: parseJson,
    createInflater,
    createStore: (config, setup) => new EdgeStore(config, setup),
    createTransport: (setup) => createFetchTransport(setup, platform),
    // There are no files, so every access log goes to the Worker's log.
    createLogSink: (destination) => ({
      write(entry) {
        console[destination === 'stderr' ? 'error' : 'log'](entry.replace(/\n$/, ''))
        return true
      },
    }),
    sizedPipe: (length) => new FixedLengthStream(length),
  }
  return platform
}

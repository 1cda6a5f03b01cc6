import { randomUUID } from 'node:crypto'
import { existsSync } from 'node:fs'
import { hostname } from 'node:os'
import type { Sources } from '../../config/data-source.ts'
import { readDocument } from '../../config/document.ts'
import { createLogger, type Logger, type LogLevel } from '../../telemetry/logger.ts'
import { commonAbilities } from '../common/abilities.ts'
import { loadAwsSigner } from '../common/aws-ability.ts'
import { createInflater } from '../common/inflate.ts'
import { loadOtlp } from '../common/otlp-ability.ts'
import type { Platform } from '../platform.ts'
import { now, toStderr } from './basics.ts'
import { createNodeStore } from './cache/create-store.ts'
import { nameServers } from './dns/name-servers.ts'
import { watchFile } from './files.ts'
import { letGo } from './heap.ts'
import { createLogSinks } from './log-sinks.ts'
import { SnapshotSources } from './process/snapshot.ts'
import { resolve } from './resolve.ts'
import { createSpillFile } from './spill-file.ts'
import { SocketTransport } from './upstream/transport.ts'
import { inflateFrameInScript } from './zstd-in-script.ts'

export const nodeSources: Sources = new SnapshotSources()

export function createNodePlatform(level: LogLevel, write: Logger = toStderr, sources = nodeSources): Platform {
  const log = createLogger(level, now, write)
  return {
    name: 'node',
    hostname: hostname(),
    sources,
    log,
    now,
    random: Math.random,
    uuid: randomUUID,
    ...commonAbilities,
    loadAwsSigner,
    loadOtlp,
    createInflater: (options) => createInflater(options, inflateFrameInScript),
    parseFile: readDocument,
    fileExists: existsSync,
    watchFile,
    nameServers,
    createSpillFile,
    createStore: createNodeStore,
    createTransport: (setup) => new SocketTransport(setup, sources),
    loadAwsFetchers: () => import('./aws-fetchers.ts'),
    resolve,
    letGo,
    later(delayMs, task) {
      const timer = setTimeout(task, delayMs).unref()
      return { cancel: () => clearTimeout(timer) }
    },
    ...createLogSinks(log),
  }
}

import { randomUUID } from 'node:crypto'
import { existsSync } from 'node:fs'
import { hostname } from 'node:os'
import { performance } from 'node:perf_hooks'
import { MAX_FILE_BYTES, type Sources } from '../../config/data-source.ts'
import { readDocument } from '../../config/document.ts'
import { createLogger, type Logger, type LogLevel } from '../../telemetry/logger.ts'
import { commonAbilities } from '../common/abilities.ts'
import { createInflater } from '../common/inflate.ts'
import type { Platform } from '../platform.ts'
import { createNodeStore } from './cache/create-store.ts'
import { nameServers } from './dns/name-servers.ts'
import { readLimited, watchFile } from './files.ts'
import { letGo } from './heap.ts'
import { createLogSinks } from './log-sinks.ts'
import { resolve } from './resolve.ts'
import { createSpillFile } from './spill-file.ts'
import { SocketTransport } from './upstream/transport.ts'
import { inflateFrameInScript } from './zstd-in-script.ts'

export const nodeSources: Sources = {
  file: (path) => readLimited(path, MAX_FILE_BYTES),
  variable: (name) => (Object.hasOwn(process.env, name) ? process.env[name] : undefined),
}

const toStderr: Logger = (level, message) =>
  void process.stderr.write(`${new Date().toISOString()} ${level}: ${message}\n`)

let { timeOrigin } = performance

/** The monotonic clock stands still while a machine sleeps, and entries must age meanwhile. */
function now(): number {
  const elapsed = performance.now()
  const behind = Date.now() - timeOrigin - elapsed
  if (behind > 1000) timeOrigin += behind
  return timeOrigin + elapsed
}

export function createNodePlatform(level: LogLevel, write: Logger = toStderr): Platform {
  const log = createLogger(level, now, write)
  return {
    name: 'node',
    hostname: hostname(),
    sources: nodeSources,
    log,
    now,
    random: Math.random,
    uuid: randomUUID,
    ...commonAbilities,
    createInflater: (options) => createInflater(options, inflateFrameInScript),
    parseFile: readDocument,
    fileExists: existsSync,
    watchFile,
    nameServers,
    createSpillFile,
    createStore: createNodeStore,
    createTransport: (setup) => new SocketTransport(setup, nodeSources),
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

// What the supervisor needs to know of its runtime, without the rest of the platform.
import { performance } from 'node:perf_hooks'
import type { Logger } from '../../telemetry/logger.ts'

/** Before Node 20.19.2, llhttp takes a space in a name, and any bytes for the line break after a head or a chunk. */
export const PARSER_IS_LAX = Number.parseInt(process.versions.llhttp ?? '', 10) < 9

export const toStderr: Logger = (level, message) =>
  void process.stderr.write(`${new Date().toISOString()} ${level}: ${message}\n`)

const COMPARE_EVERY_MS = 10

let { timeOrigin } = performance
let comparedAt = 0

/** The monotonic clock stands still while a machine sleeps, and entries must age meanwhile. */
export function now(): number {
  const elapsed = performance.now()
  if (elapsed - comparedAt > COMPARE_EVERY_MS) {
    const behind = Date.now() - timeOrigin - elapsed
    if (behind > 1000) timeOrigin += behind
    comparedAt = elapsed
  }
  return timeOrigin + elapsed
}

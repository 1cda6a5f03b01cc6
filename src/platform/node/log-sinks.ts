import { createWriteStream, existsSync, openSync } from 'node:fs'
import { dirname } from 'node:path'
import type { Writable } from 'node:stream'
import { type Logger, messageOf } from '../../telemetry/logger.ts'
import type { LogSink, Platform } from '../platform.ts'

/** Past this, a log that cannot keep up loses entries, and the gateway goes on. */
const MAX_WAITING_BYTES = 16 * 1024 * 1024
const STANDARD: Record<string, 'stdout' | 'stderr'> = { '/dev/stdout': 'stdout', '/dev/stderr': 'stderr' }

class StreamSink implements LogSink {
  readonly #path: string
  readonly #log: Logger
  #stream: Writable | undefined
  #batch = ''

  constructor(path: string, log: Logger) {
    this.#path = path
    this.#log = log
  }

  /** A file is opened anew each time, in case it has been rotated. */
  open(): void {
    const standard = STANDARD[this.#path]
    const earlier = this.#stream
    if (standard && earlier) return
    try {
      this.#stream = standard ? process[standard] : createWriteStream('', { fd: openSync(this.#path, 'a', 0o640) })
      earlier?.end()
    } catch (error) {
      throw new Error(`the access log cannot be opened: ${messageOf(error)}`)
    }
    const stream = this.#stream
    stream.on('error', (error) => {
      if (this.#stream !== stream) return
      this.#log('error', `the access log ${this.#path} cannot be written: ${error.message}`)
      this.#stream = undefined
      // A disk that is full may not stay so.
      if (!standard) setTimeout(() => this.#reopen(), 5000).unref()
    })
  }

  write(entry: string): boolean {
    if (!this.#stream || this.#stream.writableLength + this.#batch.length > MAX_WAITING_BYTES) return false
    // One write for each turn of the event loop.
    if (!this.#batch) setImmediate(() => this.#flush())
    this.#batch += entry
    return true
  }

  close(): Promise<void> {
    this.#flush()
    const stream = this.#stream
    this.#stream = undefined
    return new Promise((done) => {
      if (!stream) done()
      else if (STANDARD[this.#path]) stream.write('', () => done())
      else stream.end(() => done())
    })
  }

  #reopen(): void {
    try {
      this.open()
    } catch {
      setTimeout(() => this.#reopen(), 5000).unref()
    }
  }

  #flush(): void {
    if (this.#batch) this.#stream?.write(this.#batch)
    this.#batch = ''
  }
}

/** One sink for each file, however many logs name it. */
export function createLogSinks(log: Logger): Required<Pick<Platform, 'createLogSink' | 'start' | 'close'>> {
  const sinks = new Map<string, StreamSink>()
  /** By the config that is about to start. */
  const wanted: StreamSink[] = []
  return {
    createLogSink(destination) {
      const path = typeof destination === 'string' ? `/dev/${destination}` : destination.path
      if (!STANDARD[path] && !existsSync(dirname(path)))
        throw new Error(`the access log \`${path}\` is in a folder that does not exist`)
      const sink = sinks.get(path) ?? new StreamSink(path, log)
      sinks.set(path, sink)
      if (!wanted.includes(sink)) wanted.push(sink)
      return sink
    },
    start() {
      for (const sink of wanted.splice(0)) sink.open()
    },
    async close() {
      await Promise.all([...sinks.values()].map((sink) => sink.close()))
    },
  }
}

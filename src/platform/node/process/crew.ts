import type { ChildProcess } from 'node:child_process'
import cluster from 'node:cluster'
import { once } from 'node:events'
import type { Readable } from 'node:stream'
import type { Buckets } from '../../platform.ts'
import { link, type Remote } from './calls.ts'
import type { Worker } from './worker.ts'

export const PLACE_VARIABLE = 'POSTERN_WORKER'
const MAX_LINE_BYTES = 1024 * 1024

export interface Member {
  index: number
  pid: number
  worker: Remote<Worker>
  /** For how many seconds it has not answered. */
  silence: number
  /** Settles with how its process ended. Never, for one in this process. */
  ended: Promise<string>
  /** Ends a process whose worker has closed, or never will. */
  dismiss(): Promise<void>
}

/** Where workers come from. */
export interface Crew {
  size: number
  hire(index: number): Member
}

/** One worker, in this process. */
export const alone = (worker: Worker): Crew => ({
  size: 1,
  hire: () => ({
    index: 0,
    silence: 0,
    pid: process.pid,
    worker: worker as unknown as Remote<Worker>,
    ended: new Promise(() => {}),
    dismiss: async () => {},
  }),
})

/** A pipe does not keep two processes' long writes apart, so the workers' logs pass through here, in whole lines. */
async function passLines(output: Readable): Promise<void> {
  let rest: Buffer = Buffer.alloc(0)
  for await (const chunk of output as AsyncIterable<Buffer>) {
    const bytes = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk
    const end = bytes.lastIndexOf('\n') + 1 || (bytes.length > MAX_LINE_BYTES ? bytes.length : 0)
    rest = bytes.subarray(end)
    if (end > 0) await new Promise((done) => process.stdout.write(bytes.subarray(0, end), done))
  }
  process.stdout.write(rest)
}

/**
 * node:cluster holds each connection until a worker says that it has it. If that worker dies first, or has closed the
 * port, the client could wait for ever. So this says it in the worker's place, and the connection is closed.
 */
function closeUndelivered(child: ChildProcess): void {
  const unanswered = new Set<unknown>()
  const send = child.send.bind(child) as (...args: unknown[]) => boolean
  child.send = (message: unknown, ...rest: unknown[]) => {
    const { act, seq } = message as { act?: string; seq?: number }
    if (act === 'newconn') unanswered.add(seq)
    return send(message, ...rest)
  }
  child.prependListener('internalMessage', (reply) => {
    if (unanswered.delete(reply.ack)) reply.accepted = true
  })
  child.once('close', () => {
    for (const ack of unanswered) child.emit('internalMessage', { cmd: 'NODE_CLUSTER', ack, accepted: true })
  })
}

/** Workers in child processes. Each exits by itself when its channel to this process closes. */
export function children(size: number, buckets: Buckets): Crew {
  cluster.setupPrimary({ serialization: 'advanced', stdio: ['ignore', 'pipe', 'inherit', 'ipc'] })
  function hire(index: number): Member {
    const child = cluster.fork({ [PLACE_VARIABLE]: `${index}/${size}` }).on('error', () => {})
    closeUndelivered(child.process)
    const output = passLines(child.process.stdout as Readable).catch(() => {})
    const ended = new Promise<string>((resolve) => {
      child.once('exit', (code, signal) => resolve(signal ?? `exit code ${code}`))
      // A process that could not be started has no exit.
      child.process.once('close', () => resolve('it could not start'))
    })
    // What is sent before the child listens would be lost.
    const listening = Promise.race([once(child, 'message'), ended])
    const channel = {
      send: (message: object, done: (error: Error | null) => void) =>
        listening.then(() => child.send(message, done), done),
      on: child.on.bind(child),
    }
    async function dismiss(): Promise<void> {
      child.process.kill('SIGKILL')
      await Promise.all([ended, output])
    }
    return { index, silence: 0, pid: child.process.pid ?? 0, worker: link<Worker>(channel, buckets), ended, dismiss }
  }
  return { size, hire }
}

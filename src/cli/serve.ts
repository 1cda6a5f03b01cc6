// A gateway's life as a process: start, reload, drain.
import { once } from 'node:events'
import { now, PARSER_IS_LAX, toStderr } from '../platform/node/basics.ts'
import type { Crew } from '../platform/node/process/crew.ts'
import { contentOf, FileWatches } from '../platform/node/process/file-watches.ts'
import { readFile, type Snapshot } from '../platform/node/process/snapshot.ts'
import { Supervisor } from '../platform/node/process/supervisor.ts'
import type { BoundAddress } from '../platform/node/server.ts'
import { createLogger, type Logger, messageOf } from '../telemetry/logger.ts'
import type { Arguments } from './arguments.ts'

export interface Bound {
  listeners: BoundAddress[]
  admin: string | undefined
}

export const snapshotOf = (file: string, bytes = readFile(file)): Snapshot => ({
  files: new Map([[file, bytes]]),
  dynamic: [],
})

/** A promise that a user's filter forgot is no reason to drop every connection. */
export function surviveRejections(log: Logger): void {
  process.on('unhandledRejection', (reason) =>
    log('error', `a promise was rejected and nothing handled it: ${messageOf(reason)}`),
  )
}

/** Gives a function that starts to watch. Requests that come during a reload make one more. */
function reloadOnChange(supervisor: Supervisor, file: string, watchesAll: boolean): () => void {
  let waiting: { keepsMain: boolean } | undefined
  const watches = new FileWatches(() => request(!watchesAll))

  function follow(): void {
    const { snapshot, lastTried } = supervisor
    const paths = new Set(
      watchesAll ? lastTried?.files.keys() : [snapshot, lastTried].flatMap((each) => each?.dynamic ?? []),
    )
    watches.follow(
      new Map(
        [...paths].map((path) => [path, lastTried?.files.has(path) ? lastTried.files.get(path) : contentOf(path)]),
      ),
    )
  }

  function read(): Snapshot {
    const keepsMain = waiting?.keepsMain
    waiting = undefined
    // If it cannot be read, this is what the next change is told from.
    supervisor.lastTried = { files: new Map([[file, undefined]]), dynamic: [] }
    return snapshotOf(file, keepsMain ? supervisor.snapshot?.files.get(file) : undefined)
  }

  /** A change to an LDS or CDS file is no reason to take up edits to the config itself. */
  function request(keepsMain: boolean): void {
    const isQueued = waiting !== undefined
    waiting = { keepsMain: keepsMain && (waiting?.keepsMain ?? true) }
    if (!isQueued) supervisor.reload(read).then(follow)
  }

  process.on('SIGHUP', () => request(false))
  return follow
}

/** Serves until SIGINT, or until SIGTERM and the drain after it. `reloads` names the file to read again. */
export async function serveUntilStopped(
  crew: Crew,
  snapshot: Snapshot,
  args: Arguments,
  { reloads, onReady }: { reloads?: string | undefined; onReady?(bound: Bound): void },
): Promise<void> {
  const log = createLogger(args.logLevel, now, toStderr)
  const supervisor = new Supervisor(crew, log)
  const nextSignal = (): Promise<string> =>
    Promise.race(['SIGINT', 'SIGTERM'].map((name) => once(process, name).then(() => name)))
  const stopped = nextSignal()
  let admin: string | undefined
  surviveRejections(log)

  async function openAdmin(lines: string[]): Promise<void> {
    for (const line of lines) console.error(line)
    const address = supervisor.admin?.address
    if (!address) return
    const { openAdminPort } = await import('../platform/node/process/admin-port.ts')
    const options = {
      concurrency: crew.size,
      config_path: args.file ?? '',
      log_level: args.logLevel,
      drain_time: `${args.drainSeconds}s`,
    }
    admin = await openAdminPort(supervisor, address, options, log)
  }

  try {
    // The admin port opens first, so that `/ready` can say no while clusters warm up.
    const started = supervisor.start(snapshot, openAdmin)
    const follow = reloads === undefined ? undefined : reloadOnChange(supervisor, reloads, Boolean(args.watch))
    if (await Promise.race([started, stopped])) return
    if (PARSER_IS_LAX) log('warn', "this Node's HTTP parser is lax about line breaks; use 20.19.2 or later")
    if (admin) log('info', `admin pages on http://${admin}`)
    follow?.()
    onReady?.({ listeners: supervisor.bound, admin })
    if ((await stopped) === 'SIGINT') return
    log('info', `draining for up to ${args.drainSeconds} s`)
    await Promise.race([supervisor.drain(args.drainSeconds * 1000), nextSignal()])
  } finally {
    await supervisor.close()
  }
}

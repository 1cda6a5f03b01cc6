import { createServer, type RequestListener } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import type { AdminBackend } from '../../../admin/backend.ts'
import type { SocketAddress } from '../../../config/address.ts'
import { isLoopback, joinHostPort } from '../../../config/hosts.ts'
import type { Logger } from '../../../telemetry/logger.ts'
import { mergeStats, type StatRow, statRows } from '../../../telemetry/stat-rows.ts'
import { bind } from '../bind.ts'
import type { Member } from './crew.ts'
import type { Supervisor } from './supervisor.ts'

const ANSWER_MS = 2000
const COLLECT_EVERY_MS = 5000
const MAX_CONNECTIONS = 256

/** Every worker's stats. A total never falls, because what a worker last said outlives it. */
class StatLedger {
  readonly #supervisor: Supervisor
  readonly #latest = new Map<Member, StatRow[]>()
  readonly #asking = new Map<Member, Promise<unknown>>()
  #departed: StatRow[] = []

  constructor(supervisor: Supervisor) {
    this.#supervisor = supervisor
    supervisor.onDeparture = (member) => {
      const totals = this.#latest.get(member)?.filter(({ kind }) => kind !== 'gauge') ?? []
      this.#departed = mergeStats([this.#departed, totals])
      this.#latest.delete(member)
    }
    if (supervisor.crew.size > 1) setInterval(() => this.collect(), COLLECT_EVERY_MS).unref()
  }

  /** A worker that is stuck counts with what it said last. */
  async collect(): Promise<StatRow[][]> {
    const { responsive: members, stats } = this.#supervisor
    await Promise.race([
      Promise.allSettled(members.map((member) => this.#ask(member))),
      sleep(ANSWER_MS, undefined, { ref: false }),
    ])
    return [statRows(stats), this.#departed, ...this.#latest.values()]
  }

  async #ask(member: Member): Promise<void> {
    // An answer that is on its way may be from before the caller's last request.
    const earlier = this.#asking.get(member)
    if (earlier && (await Promise.race([earlier, sleep(ANSWER_MS, 'stuck', { ref: false })])) === 'stuck') return
    const asking = Promise.resolve(member.worker.stats()).then((rows) => {
      if (this.#supervisor.members.includes(member)) this.#latest.set(member, rows)
    })
    this.#asking.set(member, asking)
    await asking.finally(() => this.#asking.delete(member))
  }
}

/** Gives the address as it was bound. */
export async function openAdminPort(
  supervisor: Supervisor,
  address: SocketAddress,
  commandLine: Record<string, unknown>,
  log: Logger,
): Promise<string> {
  const ledger = new StatLedger(supervisor)
  const startedAt = Date.now()
  const backend: AdminBackend = {
    views: (evenStuck) => (evenStuck ? supervisor.members : supervisor.responsive).map(({ worker }) => worker),
    stats: () => ledger.collect(),
    overrides: supervisor.overrides,
    server: () => ({
      state: supervisor.state === 'LIVE' && supervisor.responsive.length === 0 ? 'INITIALIZING' : supervisor.state,
      startedAt,
      workers: supervisor.members.map(({ pid }) => pid),
      bound: supervisor.bound,
      reloadError: supervisor.reloadError,
      commandLine,
    }),
  }
  async function loadPages(): Promise<RequestListener> {
    const [{ getRequestListener }, { createAdmin }] = await Promise.all([
      import('@hono/node-server'),
      import('../../../admin/admin.ts'),
    ])
    const app = createAdmin(() => backend, {
      token: () => supervisor.admin?.token,
      isOnLoopback: isLoopback(address.address),
    })
    return getRequestListener(app.fetch, { overrideGlobalObjects: false })
  }
  let pages: Promise<RequestListener> | undefined
  const server = createServer(async (request, response) => {
    // The probe is answered here, so that the start does not wait for the other pages' code.
    if (request.url === '/ready' && request.method === 'GET') {
      const { state } = backend.server()
      response.statusCode = state === 'LIVE' ? 200 : 503
      return void response
        .setHeader('content-type', 'text/plain')
        .setHeader('cache-control', 'no-store')
        .end(`${state}\n`)
    }
    pages ??= loadPages()
    ;(await pages)(request, response)
  })
  server.maxConnections = MAX_CONNECTIONS
  const bound = joinHostPort(address.address, await bind(server, address, 'admin'))
  if (!isLoopback(address.address) && !supervisor.admin?.token)
    log('warn', `the admin pages have no token, and ${bound} is not loopback; set POSTERN_ADMIN_TOKEN`)
  return bound
}

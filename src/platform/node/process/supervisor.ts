import { setTimeout as sleep } from 'node:timers/promises'
import { type Logger, messageOf } from '../../../telemetry/logger.ts'
import { Scope } from '../../../telemetry/stats.ts'
import type { BoundAddress } from '../server.ts'
import { WORKER_GONE } from './calls.ts'
import type { Crew, Member } from './crew.ts'
import type { Snapshot } from './snapshot.ts'
import type { AdminSettings, Prepared } from './worker.ts'

/** How often a reload starts again because a worker died during it. */
const RETRIES = 2
const MOST_LINES = 30
/** Loading a large config is the longest that a sound worker is busy. */
const STUCK_SECONDS = 30
const FIRST_PAUSE_MS = 100
const LONGEST_PAUSE_MS = 5000
/** What a worker gets to close, past the time to drain. */
const CLOSE_MS = 5000

/** A config that cannot be served. Its message is ready to print. */
export class Rejected extends Error {}

/** Keeps every worker on the same config, and replaces one that dies. It does one thing at a time. */
export class Supervisor {
  state: 'INITIALIZING' | 'LIVE' | 'DRAINING' = 'INITIALIZING'
  /** Those that have a config. */
  members: Member[] = []
  bound: BoundAddress[] = []
  admin: AdminSettings | undefined
  /** What runs, and what was last tried. */
  snapshot: Snapshot | undefined
  lastTried: Snapshot | undefined
  /** Why the last reload failed, if it did. */
  reloadError: string | undefined
  readonly overrides = new Map<string, string>()
  readonly stats = new Scope()
  onDeparture: ((member: Member) => void) | undefined
  readonly crew: Crew
  readonly #log: Logger
  readonly #counters = this.stats.child('server').counters('reloads', 'reload_failures', 'workers_replaced')
  readonly #hired = new Set<Member>()
  #queue: Promise<unknown> = Promise.resolve()

  constructor(crew: Crew, log: Logger) {
    this.crew = crew
    this.#log = log
  }

  /** `onPrepared` runs before the clusters warm up, which may take long. */
  start(snapshot: Snapshot, onPrepared: (lines: string[]) => Promise<void>): Promise<void> {
    return this.#inTurn(async () => {
      const members = Array.from({ length: this.crew.size }, (_, index) => this.#hire(index))
      const prepared = await this.#prepare(members, snapshot)
      this.members = members
      this.admin = prepared.admin
      await onPrepared(prepared.lines)
      await this.#open(prepared)
      if (this.state === 'INITIALIZING') this.state = 'LIVE'
      for (const member of members) this.#watch(member, FIRST_PAUSE_MS)
    })
  }

  /** All workers take the new config, or none does. Never rejects. */
  reload(read: () => Snapshot): Promise<void> {
    return this.#inTurn(async () => {
      if (this.state !== 'LIVE') return
      try {
        await this.#change(read(), RETRIES)
        this.reloadError = undefined
        this.#counters.reloads.value++
        this.#log('info', 'the config is reloaded')
      } catch (error) {
        this.reloadError = messageOf(error)
        this.#counters.reload_failures.value++
        this.#logSome('error', this.reloadError.split('\n'))
        this.#log('error', 'the config is not reloaded, and the old one goes on serving')
      }
    })
  }

  async drain(limitMs: number): Promise<void> {
    this.state = 'DRAINING'
    await Promise.race([
      Promise.allSettled(this.responsive.map(({ worker }) => worker.stopAccepting())),
      sleep(CLOSE_MS),
    ])
    const drained = Promise.all([...this.#hired].map(({ worker }) => worker.drain(limitMs).catch(() => true)))
    const outcomes = await Promise.race([drained, sleep(limitMs + CLOSE_MS, [false])])
    if (outcomes.includes(false))
      this.#log('warn', 'the time to drain is over, so the connections that are left are cut')
  }

  async close(): Promise<void> {
    this.state = 'DRAINING'
    const all = [...this.#hired]
    await Promise.race([Promise.allSettled(all.map(({ worker }) => worker.close())), sleep(CLOSE_MS)])
    await Promise.race([Promise.all(all.map((member) => member.dismiss())), sleep(CLOSE_MS)])
  }

  /** Those that answer. */
  get responsive(): Member[] {
    return this.members.filter(({ silence }) => silence < 3)
  }

  async #change(snapshot: Snapshot, retries: number): Promise<void> {
    try {
      const prepared = await this.#prepare(this.members, snapshot)
      this.#logSome('warn', prepared.lines)
      await this.#open(prepared)
    } catch (error) {
      await Promise.allSettled(this.members.map(({ worker }) => worker.abandon()))
      if (messageOf(error) !== WORKER_GONE || retries === 0) throw error
      await sleep(FIRST_PAUSE_MS)
      await this.#change(snapshot, retries - 1)
    }
  }

  /** The log's own limit would drop the line that says what came of it. */
  #logSome(level: 'warn' | 'error', lines: string[]): void {
    for (const line of lines.slice(0, MOST_LINES)) this.#log(level, line)
    if (lines.length > MOST_LINES)
      this.#log(level, `and ${lines.length - MOST_LINES} more, which \`postern check\` shows`)
  }

  async #checkPulse(member: Member): Promise<void> {
    if (++member.silence === STUCK_SECONDS) {
      this.#log('error', `worker ${member.index} (pid ${member.pid}) has not answered for ${STUCK_SECONDS} s`)
      return member.dismiss()
    }
    if (member.silence > 1) return
    await member.worker.ping().catch(() => {})
    member.silence = 0
  }

  #inTurn(task: () => Promise<void>): Promise<void> {
    const done = this.#queue.then(task)
    this.#queue = done.catch(() => {})
    return done
  }

  #hire(index: number): Member {
    const member = this.crew.hire(index)
    this.#hired.add(member)
    const pulse = this.crew.size > 1 ? setInterval(() => this.#checkPulse(member), 1000).unref() : undefined
    member.ended.then(() => {
      clearInterval(pulse)
      this.#hired.delete(member)
    })
    return member
  }

  /** The first reads the files, and the rest get what it read. */
  async #prepare([first, ...others]: Member[], snapshot: Snapshot): Promise<Prepared> {
    if (!first) throw new Rejected('there is no worker to take it')
    const prepared = await first.worker.prepare(snapshot)
    this.lastTried = prepared.snapshot
    const rest = prepared.admin ? await Promise.all(others.map(({ worker }) => worker.prepare(prepared.snapshot))) : []
    const failed = [prepared, ...rest].find(({ admin }) => !admin)
    if (failed) throw new Rejected(failed.lines.join('\n'))
    return prepared
  }

  async #open({ snapshot, admin }: Prepared): Promise<void> {
    const opening = this.members.map(({ worker }) => worker.open())
    await Promise.allSettled(opening)
    const bound = new Map((await Promise.all(opening)).flat().map((each) => [`${each.protocol} ${each.address}`, each]))
    if (this.state === 'DRAINING') throw new Error('the gateway is stopping')
    // One that dies now is replaced by one with the new config.
    await Promise.allSettled(this.members.map(({ worker }) => worker.commit()))
    for (const { address, protocol } of bound.values())
      if (!this.bound.some((each) => each.address === address && each.protocol === protocol))
        this.#log('info', `listening on ${address}${protocol === 'UDP' ? ' (UDP)' : ''}`)
    if (JSON.stringify(admin?.address) !== JSON.stringify(this.admin?.address))
      this.#log('warn', "the admin port's new address takes a restart")
    if (this.admin?.token && !admin?.token) this.#log('warn', 'removing the admin token takes a restart')
    this.admin = { address: this.admin?.address, token: admin?.token ?? this.admin?.token }
    this.snapshot = snapshot
    this.bound = [...bound.values()]
  }

  /** The pause before a replacement grows while workers keep dying young. */
  async #watch(member: Member, pauseMs: number): Promise<void> {
    const since = performance.now()
    const how = await member.ended
    this.members = this.members.filter((each) => each !== member)
    this.onDeparture?.(member)
    if (this.state !== 'LIVE') return
    const pause = performance.now() - since > LONGEST_PAUSE_MS ? FIRST_PAUSE_MS : pauseMs
    this.#log('error', `worker ${member.index} (pid ${member.pid}) has ended (${how}), and is being replaced`)
    await sleep(pause)
    await this.#inTurn(() => this.#replace(member.index, Math.min(2 * pause, LONGEST_PAUSE_MS)))
  }

  async #replace(index: number, nextPauseMs: number): Promise<void> {
    if (this.state !== 'LIVE') return
    const member = this.#hire(index)
    this.#watch(member, nextPauseMs)
    try {
      const { admin, lines } = await member.worker.prepare(this.snapshot as Snapshot)
      if (!admin) throw new Error(lines.join('; '))
      await member.worker.open()
      // From here on, a change to the runtime reaches it too, and after this one.
      this.members = [...this.members, member]
      await member.worker.modifyRuntime([...this.overrides])
      await member.worker.commit()
      this.#counters.workers_replaced.value++
    } catch (error) {
      if (this.state === 'LIVE') this.#log('error', `worker ${index} could not start: ${messageOf(error)}`)
      await member.dismiss()
    }
  }
}

// The ways to choose one of a fixed list of hosts, which is never empty.
import type { Plain } from '../../config/fields.ts'
import type { Runtime } from '../../config/runtime.ts'
import type { Host } from '../host.ts'
import { ringHash } from './ring.ts'
import type { BalancingConfig } from './schema.ts'

/** What a request brings to the choice of its host. */
export interface Selection {
  hash?: bigint | undefined
  /** What the host's `envoy.lb` metadata must hold. */
  subset?: Plain | undefined
  /** How many hosts have been turned down for this try. The ring steps on by as many points. */
  skip?: number
}

export type Picker = (selection: Selection) => Host | undefined

export interface PolicySetup {
  config: BalancingConfig
  runtime: Runtime
  random(): number
}

const evenlyWeighted = (hosts: Host[]): boolean => hosts.every(({ weight }) => weight === hosts[0]?.weight)

/** Spreads a heavy host's turns among the others', and does not give them all in a row. */
function byWeight(hosts: Host[], weightOf: (host: Host) => number): Picker {
  const turns = hosts.map((host) => ({ host, credit: 0 }))
  return () => {
    let total = 0
    let best = turns[0] as (typeof turns)[number]
    for (const turn of turns) {
      const weight = weightOf(turn.host)
      total += weight
      turn.credit += weight
    }
    for (const turn of turns) if (turn.credit > best.credit) best = turn
    best.credit -= total
    return best.host
  }
}

function roundRobin(hosts: Host[], { random }: PolicySetup): Picker {
  if (!evenlyWeighted(hosts)) return byWeight(hosts, ({ weight }) => weight)
  // A random start keeps a fleet of short-lived isolates from all beginning with one host.
  let turn = Math.floor(random() * hosts.length)
  return () => {
    turn = (turn + 1) % hosts.length
    return hosts[turn]
  }
}

const atRandom =
  (hosts: Host[], { random }: PolicySetup): (() => Host) =>
  () =>
    hosts[Math.floor(random() * hosts.length)] as Host

function leastRequest(hosts: Host[], setup: PolicySetup): Picker {
  const { choice_count, active_request_bias } = setup.config.least_request_lb_config
  if (!evenlyWeighted(hosts)) {
    const bias = setup.runtime.number(active_request_bias.runtime_key, active_request_bias.default_value)
    return byWeight(hosts, ({ weight, stats }) => weight / (stats.rq_active + 1) ** bias)
  }
  const draw = atRandom(hosts, setup)
  return () => {
    let best = draw()
    for (let i = 1; i < choice_count; i++) {
      const other = draw()
      if (other.stats.rq_active < best.stats.rq_active) best = other
    }
    return best
  }
}

const POLICIES = { ROUND_ROBIN: roundRobin, LEAST_REQUEST: leastRequest, RANDOM: atRandom, RING_HASH: ringHash }

/** Built on first use: a ring is costly, and Workers give no random numbers outside a request. */
export function createPicker(hosts: Host[], setup: PolicySetup): Picker {
  if (hosts.length <= 1) return () => hosts[0]
  let pick: Picker | undefined
  return (selection) => {
    pick ??= POLICIES[setup.config.lb_policy](hosts, setup)
    return pick(selection)
  }
}

// Shares requests among priorities by their health, and ignores health when too little is left of it.
import { RUNTIME_KEYS } from '../../config/runtime.ts'
import type { ClusterStats } from '../cluster-stats.ts'
import type { Host } from '../host.ts'
import { createPicker, type Picker, type PolicySetup } from './policies.ts'

export interface BalancerSetup extends PolicySetup {
  overprovisioning: number
  stats: ClusterStats
}

/** Whole percentages in proportion to `amounts`, each taking what it can in order. Rounding favours the first. */
function percentages(amounts: number[], whole: number): number[] {
  let left = 100
  const shares = amounts.map((amount) => {
    const share = Math.min(left, Math.floor((amount * 100) / whole))
    left -= share
    return share
  })
  const first = amounts.findIndex(Boolean)
  return shares.map((share, i) => (i === first ? share + left : share))
}

export function createPriorityPicker(hosts: Host[], setup: BalancerSetup): Picker {
  const threshold = setup.runtime.number(
    RUNTIME_KEYS.panicThreshold,
    setup.config.common_lb_config.healthy_panic_threshold.value,
  )
  const priorities = [...new Set(hosts.map(({ priority }) => priority))].sort((a, b) => a - b)
  const groups = priorities.map((priority) => {
    const all = hosts.filter((host) => host.priority === priority)
    const healthy = all.filter((host) => host.healthy)
    return { all, healthy, health: Math.min(100, Math.floor((setup.overprovisioning * healthy.length) / all.length)) }
  })
  const totalHealth = Math.min(
    100,
    groups.reduce((sum, { health }) => sum + health, 0),
  )
  const panics = groups.map(({ all, healthy }) => totalHealth < 100 && (100 * healthy.length) / all.length < threshold)
  const shares = panics.every(Boolean)
    ? percentages(
        groups.map(({ all }) => all.length),
        hosts.length,
      )
    : percentages(
        groups.map(({ health, healthy }) => health || Math.sign(healthy.length)),
        totalHealth || 1,
      )
  const levels = groups
    .map(({ all, healthy }, i) => ({
      share: shares[i] ?? 0,
      panic: panics[i],
      pick: createPicker(panics[i] ? all : healthy, setup),
    }))
    .filter(({ share }) => share > 0)

  return (selection) => {
    let point =
      levels.length === 1 ? 0 : selection.hash === undefined ? setup.random() * 100 : Number(selection.hash % 100n)
    for (const { share, panic, pick } of levels) {
      point -= share
      if (point >= 0) continue
      if (panic) setup.stats.lb_healthy_panic.value++
      return pick(selection)
    }
    return undefined
  }
}

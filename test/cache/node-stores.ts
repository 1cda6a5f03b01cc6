import { onTestFinished } from 'vitest'
import { STORE_TYPES, storeOptions } from '../../src/cache/schema.ts'
import { createNodePlatform } from '../../src/platform/node/platform.ts'
import { Scope } from '../../src/telemetry/stats.ts'

/** A store of that kind, started, and closed when the test ends. */
export async function openNodeStore(kind, options = {}) {
  const [platform, stats, reported] = [createNodePlatform('off'), new Scope(), []]
  const config = { store: storeOptions.parse({ '@type': STORE_TYPES[kind], ...options }) }
  const store = platform.createStore(config, { platform, stats, report: (error) => reported.push(error) })
  onTestFinished(() => store.close?.())
  await store.start?.()
  const stat = (name) => {
    for (const each of stats.all.values()) each.refresh?.()
    return stats.all.get(name).value
  }
  return { store, stat, reported }
}

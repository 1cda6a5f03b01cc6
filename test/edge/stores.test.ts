// Runs in workerd. Local KV has none of the real one's limits, so a wrapper adds them.
import { env } from 'cloudflare:workers'
import { describe, expect, test } from 'vitest'
import { STORE_TYPES, storeOptions } from '../../src/cache/schema.ts'
import { DamagedEntry } from '../../src/cache/store.ts'
import { createWorkersPlatform, workersSources } from '../../src/platform/workers/platform.ts'
import { Scope } from '../../src/telemetry/stats.ts'
import { bytesOf, headFor, put, storeContract } from '../cache/store-contract.ts'

const size = (text) => new TextEncoder().encode(text).length

function strictKv() {
  const kv = env.POSTERN_CACHE
  const lastWrites = new Map()
  const refused = []
  function write(name) {
    if (Date.now() - (lastWrites.get(name) ?? 0) < 1000) {
      refused.push(name)
      throw new Error('KV PUT failed: 429 Too Many Requests')
    }
    lastWrites.set(name, Date.now())
  }
  return {
    refused,
    get: (...args) => kv.get(...args),
    list: (options) => kv.list({ ...options, limit: 2 }),
    async put(name, value, options) {
      expect(size(name) <= 512 && value.length <= 25 << 20 && size(JSON.stringify(options.metadata)) <= 1024).toBe(true)
      expect(options.expirationTtl).toBeGreaterThanOrEqual(60)
      write(name)
      return kv.put(name, value, options)
    },
    async delete(name) {
      write(name)
      return kv.delete(name)
    },
  }
}

function open(edge_store, kv = strictKv()) {
  const platform = createWorkersPlatform(workersSources({}, env), 'off')
  const [pending, reported] = [[], []]
  const config = { store: storeOptions.parse({ '@type': STORE_TYPES.memory }), edge_store, kv_binding: 'KV' }
  const store = platform.createStore(config, { platform, stats: new Scope(), report: (error) => reported.push(error) })
  return { store, kv, pending, call: { env: { KV: kv }, executionCtx: { waitUntil: (work) => pending.push(work) } } }
}

describe.for(['CACHE_API', 'KV', 'TIERED'])('%s', (kind) => storeContract(() => open(kind)))

test('one isolate writes a key at most once a second, and a delete is never lost to another', async () => {
  const { store, call, kv } = open('KV')
  await Promise.all([1, 2, 3].map(() => put(store, headFor('busy'), bytesOf(5), call)))
  expect(kv.refused).toEqual([])
  const other = open('KV', kv)
  await other.store.delete('busy', other.call)
  expect(kv.refused).toHaveLength(1)
  expect(await store.get('busy', call)).toBeUndefined()
})

test('an entry with more tags than KV has room for is still purged by them', async () => {
  const { store, call } = open('KV')
  await put(store, headFor('tagged', { tags: Array.from({ length: 500 }, (_, i) => `tag-${i}`) }), bytesOf(5), call)
  await store.purge({ tag: 'tag-499' }, call)
  expect(await store.get('tagged', call)).toBeUndefined()
})

test('the tiered store copies from KV to the Cache API', async () => {
  const [far, tiered, near] = ['KV', 'TIERED', 'CACHE_API'].map((kind) => open(kind))
  await put(far.store, headFor('far'), bytesOf(5), far.call)
  expect(await near.store.get('far')).toBeUndefined()
  expect((await tiered.store.get('far', tiered.call)).length).toBe(5)
  await Promise.all(tiered.pending)
  expect((await near.store.get('far')).length).toBe(5)
})

test('purges made at the same moment all hold, and a lost list of them brings nothing back', async () => {
  const stores = [1, 2, 3].map(() => open('CACHE_API').store)
  await stores[0].get('')
  for (const i of [0, 1, 2]) await put(stores[i], headFor(`race ${i}`, { tags: [`race-${i}`] }))
  await Promise.all(stores.map((store, i) => store.purge({ tag: `race-${i}` })))
  const found = () => Promise.all([0, 1, 2].map((i) => open('CACHE_API').store.get(`race ${i}`)))
  expect(await found()).toEqual([undefined, undefined, undefined])
  expect(await (await caches.open('postern')).delete('https://postern.invalid/purges/1')).toBe(true)
  expect(await found()).toEqual([undefined, undefined, undefined])
})

test('a damaged value is found', async () => {
  const { store, call } = open('KV')
  await put(store, headFor('damaged'), bytesOf(5), call)
  const [{ name }] = (await env.POSTERN_CACHE.list({ prefix: 'postern:damaged' })).keys
  await env.POSTERN_CACHE.put(name, (await env.POSTERN_CACHE.get(name, 'arrayBuffer')).slice(0, -1))
  await expect(store.get('damaged', call)).rejects.toThrow(DamagedEntry)
})

test('a key is gone from the moment that its delete is asked for', async () => {
  const { store, call } = open('TIERED')
  await put(store, headFor('soon gone'), bytesOf(5), call)
  const deleted = store.delete('soon gone', call)
  await new Promise((done) => setTimeout(done, 250))
  expect(await store.get('soon gone', call)).toBeUndefined()
  await deleted
})

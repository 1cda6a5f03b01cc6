import { readdirSync, readFileSync, statSync, truncateSync, utimesSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { DamagedEntry } from '../../src/cache/store.ts'
import { eventually } from '../parity/kit/process.ts'
import { folderWith } from '../support/postern.ts'
import { openNodeStore } from './node-stores.ts'
import { bytesOf, headFor, put, readAll, storeContract } from './store-contract.ts'

const openDisk = (options) => openNodeStore('disk', { cache_path: folderWith(), ...options })
const present = (store, keys) => Promise.all([...keys].map(async (key) => Boolean(await store.get(key))))

describe('memory', () => storeContract(() => openNodeStore('memory')))
describe('disk', () => storeContract(openDisk))

test.for([
  ['memory, by size', () => openNodeStore('memory', { postern: { max_cache_size_bytes: 350_000 } })],
  ['disk, by size', () => openDisk({ max_cache_size_bytes: 350_000 })],
  ['disk, by count', () => openDisk({ max_cache_entry_count: 3 })],
])('%s: the least recently used goes first', async ([, open]) => {
  const { store, stat } = await open()
  for (const key of 'abc') await put(store, headFor(key), bytesOf(100_000))
  await store.get('a')
  await put(store, headFor('d'), bytesOf(100_000))
  await eventually(() => stat('evictions'))
  expect(await present(store, 'abcd')).toEqual([true, false, true, true])
  expect([stat('evictions'), stat('size_count')]).toEqual([1, 3])
})

describe('on disk', () => {
  test('evict_fraction makes room for more than one', async () => {
    const { store, stat } = await openDisk({ max_cache_entry_count: 4, evict_fraction: 0.5 })
    for (const key of 'abcde') await put(store, headFor(key))
    await eventually(() => stat('evictions') === 3)
    expect(await present(store, 'abcde')).toEqual([false, false, false, true, true])
  })

  test("a restart keeps the order of use, clears a dead writer's draft, and leaves other files alone", async () => {
    const cache_path = folderWith({ 'notes.txt': 'mine', [`postern-${'0'.repeat(32)}.${process.pid}.0.0.tmp`]: 'half' })
    const { store } = await openDisk({ cache_path })
    const known = new Set(readdirSync(cache_path))
    for (const [key, usedAt] of Object.entries({ a: 3000, b: 1000, c: 2000 })) {
      await put(store, headFor(key))
      const name = readdirSync(cache_path).find((each) => !known.has(each))
      known.add(name)
      utimesSync(join(cache_path, name), usedAt, 0)
    }
    const again = await openDisk({ cache_path, max_cache_entry_count: 2 })
    await eventually(() => readdirSync(cache_path).length === 3)
    expect(await present(again.store, 'abc')).toEqual([true, false, true])
    expect(readdirSync(cache_path)).toContain('notes.txt')
  })

  test('two stores on one folder see the same entries, and together keep to the limit', async () => {
    const options = { cache_path: folderWith(), max_cache_entry_count: 40 }
    const [first, second] = [await openDisk(options), await openDisk(options)]
    for (let i = 0; i < 200; i++) await put((i % 2 ? first : second).store, headFor(`key ${i}`))
    expect(await present(second.store, ['key 199', 'key 0'])).toEqual([true, false])
    await eventually(() => readdirSync(options.cache_path).length <= 44)
    expect([...first.reported, ...second.reported]).toEqual([])
  })

  const flip = (at) => (file) => {
    const bytes = readFileSync(file)
    bytes[at < 0 ? bytes.length + at : at] ^= 1
    writeFileSync(file, bytes)
    utimesSync(file, 1, 1)
  }
  const DAMAGE = {
    emptied: (file) => truncateSync(file, 0),
    'cut short': (file) => truncateSync(file, statSync(file).size - 1),
    'a newer format': flip(6),
    'a changed length': flip(11),
    'a changed head': flip(40),
    'a changed body': flip(-5),
  }
  test.for(Object.keys(DAMAGE))('damage is found before any byte is served: %s', async (kind) => {
    for (const length of [1000, 1_000_000]) {
      const cache_path = folderWith()
      const { store } = await openDisk({ cache_path })
      await put(store, headFor('a'), bytesOf(length))
      await readAll((await store.get('a')).body())
      DAMAGE[kind](join(cache_path, readdirSync(cache_path)[0]))
      await expect(store.get('a')).rejects.toThrow(DamagedEntry)
    }
  })

  test('files are private', async () => {
    const cache_path = join(folderWith(), 'new/folder')
    await put((await openDisk({ cache_path, create_cache_path: true })).store, headFor('a'))
    expect(statSync(join(cache_path, readdirSync(cache_path)[0])).mode & 0o777).toBe(0o600)
  })
})

test('in memory, drafts that do not all fit leave room for those that do', async () => {
  const { store } = await openNodeStore('memory')
  const drafts = [1, 2, 3, 4].map((key) => store.begin(headFor(`${key}`), undefined, 15 << 20))
  const start = (draft) => draft.append(bytesOf(10))
  expect(await Promise.all(drafts.slice(0, 3).map(start))).toEqual([true, true, false])
  drafts[0].abandon()
  expect(await start(drafts[3])).toBe(true)
})

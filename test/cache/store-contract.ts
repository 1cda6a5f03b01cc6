// What every store must do. `open` gives a store with what `storeSetup` made, and the `call` to pass to it.
import { expect, test } from 'vitest'
import { BodyStream } from '../../src/http/body.ts'

export const bytesOf = (length, seed = 0) => new Uint8Array(length).map((_, i) => (i * 31 + (i >> 10) + seed) % 251)

export const headFor = (key, more = {}) => ({
  key,
  tags: [],
  storedAt: Date.now(),
  expiresAt: Date.now() + 3_600_000,
  status: 200,
  headers: ['set-cookie', 'a=1', 'set-cookie', 'b=\xff', 'vary', '*', 'cache-control', 'private'],
  notes: { any: ['thing'] },
  ...more,
})

export async function put(store, head, body = bytesOf(10), call = undefined) {
  const draft = store.begin(head, call)
  try {
    for (let at = 0; at < body.length; at += 50_000) expect(await draft.append(body.slice(at, at + 50_000))).toBe(true)
    await draft.commit()
  } finally {
    draft.close()
  }
}

export async function readAll(body) {
  const chunks = []
  for await (const chunk of body instanceof BodyStream ? body : [body]) chunks.push(chunk)
  return Buffer.concat(chunks)
}

export const isSame = (a, b) => Buffer.compare(a, b) === 0

export function storeContract(open) {
  /** Keys of their own, since some stores outlive a test. */
  async function opened() {
    const { store, call } = await open()
    const host = `${crypto.randomUUID()}.test`
    return {
      store,
      call,
      host,
      write: (path, more, body) => put(store, headFor(host + path, more), body, call),
      get: (path) => store.get(host + path, call),
      async has(...paths) {
        const entries = await Promise.all(paths.map((path) => store.get(host + path, call)))
        for (const entry of entries) entry?.close()
        return entries.map(Boolean)
      },
    }
  }

  test.for([0, 1, 100_000, 2_500_000])('gives back the head, and %i bytes or any part of them', async (length) => {
    const { store, call, host, get } = await opened()
    expect(await get('/a')).toBeUndefined()
    const [head, body] = [headFor(`${host}/a`), bytesOf(length)]
    await put(store, head, body, call)
    const entry = await get('/a')
    expect([entry.head, entry.length]).toEqual([head, length])
    expect(isSame(await readAll(entry.body()), body)).toBe(true)
    const [start, end] = [length >> 2, length - (length >> 3)]
    expect(isSame(await readAll((await get('/a')).body(start, end)), body.subarray(start, end))).toBe(true)
  })

  test('a draft can be read back, and is no entry unless it is committed', async () => {
    const { store, call, host, has } = await opened()
    const body = bytesOf(400_000)
    const draft = store.begin(headFor(`${host}/a`), call)
    for (let at = 0; at < body.length; at += 40_000) await draft.append(body.slice(at, at + 40_000))
    for (const at of [0, 50_000, 399_999]) {
      const chunk = await draft.read(at)
      expect(chunk.length > 0 && isSame(chunk, body.subarray(at, at + chunk.length))).toBe(true)
    }
    expect(await has('/a')).toEqual([false])
    draft.close()
    expect(await has('/a')).toEqual([false])
  })

  test('a later entry replaces an earlier one, whose reader still gets all of it', async () => {
    const { has, write, get } = await opened()
    await has('/a')
    await write('/a', {}, bytesOf(1_500_000))
    const earlier = await get('/a')
    await write('/a', { status: 404 }, bytesOf(5, 7))
    expect((await get('/a')).head.status).toBe(404)
    expect(isSame(await readAll(earlier.body()), bytesOf(1_500_000))).toBe(true)
  })

  test('an expired entry is gone', async () => {
    const { write, has } = await opened()
    await write('/a', { expiresAt: Date.now() - 1 })
    expect(await has('/a')).toEqual([false])
  })

  test('long keys stay apart', async () => {
    const { write, has } = await opened()
    const long = `/${'a'.repeat(8000)}`
    await has('/')
    await write(`${long}?1`)
    expect(await has(`${long}?1`, `${long}?2`, long)).toEqual([true, false, false])
  })

  test('deletes by key, prefix and tag, and takes the same keys again', async () => {
    const { store, call, host, write, has } = await opened()
    const tag = `${host}/caf\xc3\xa9`
    const paths = ['/one', '/img/a', '/img/b?c', '/imgs', '/tagged', '/other']
    await has('/')
    for (const path of paths) await write(path, { tags: path === '/tagged' ? ['x', tag] : [`${tag}s`] })
    await store.delete(`${host}/one`, call)
    await store.purge({ prefix: `${host}/img/` }, call)
    await store.purge({ tag }, call)
    expect(await has(...paths)).toEqual([false, false, false, true, false, true])
    await write('/img/a', { tags: [tag] })
    expect(await has('/img/a')).toEqual([true])
  })
}

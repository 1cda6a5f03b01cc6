// The cache under concurrent and failing clients and origins, on each store that needs no server.
import { once } from 'node:events'
import http from 'node:http'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { diskCache, memoryCache, route } from '../parity/kit/config.ts'
import { header } from '../parity/kit/http.ts'
import { onMiniflare, onNode } from '../parity/kit/launchers.ts'
import { eventually } from '../parity/kit/process.ts'
import { noise, tally } from '../parity/kit/views.ts'
import { scenario } from '../support/runtimes.ts'

const FRESH = { 'cache-control': 'max-age=60' }
const BODY = noise(3_000_000)
const [HALF, REST] = [BODY.subarray(0, 1_500_000), BODY.subarray(1_500_000)]

const onDisk = (t) => diskCache(join(t.folder, 'cache'), { create_cache_path: true })
const STORES = [
  ['memory', onNode, () => memoryCache()],
  ['disk', onNode, onDisk],
  ['the Cache API', onMiniflare, () => memoryCache()],
  ['KV behind the Cache API', onMiniflare, onDisk],
]

function open({ port }, path = '/', headers = {}) {
  const request = http.get({
    host: '127.0.0.1',
    port,
    path,
    headers: { host: 'example.test', ...headers },
    agent: false,
  })
  const response = once(request, 'response').then(([incoming]) => incoming.on('error', () => {}))
  response.catch(() => {})
  return { response, leave: () => request.socket.resetAndDestroy() }
}
const bodyOf = async ({ response }) => Buffer.concat(await (await response).toArray())
const many = (count, make) => Array.from({ length: count }, (_, i) => make(i))

describe.for(STORES)('on %s', ([, launcher, filterFor]) => {
  /** The origin's responses are left for the test to write. */
  async function held(t, options = {}) {
    const asked = []
    const filter = filterFor(t)
    Object.assign(filter.typed_config, options)
    const routes = [route('/', 'origin', { timeout: '60s' })]
    const gateway = await t.http({
      reply: (request, response) => asked.push(Object.assign(response, { request })),
      routes,
      filters: [filter],
    })
    const arrived = (count) => gateway.statReaches('http.in.downstream_rq_total', count)
    return { gateway, asked, arrived, fetch: (index) => eventually(() => asked[index]) }
  }

  test(
    '50 cold GETs are one fetch, which streams to all and outlives its own client',
    scenario(launcher, async (t) => {
      const { gateway, asked, arrived, fetch } = await held(t)
      const first = open(gateway)
      const origin = await fetch(0)
      const others = many(49, () => open(gateway))
      await arrived(50)
      first.leave()
      origin.writeHead(200, FRESH).write(HALF)
      for (const { response } of others) await once(await response, 'readable')
      origin.end(REST)
      expect(tally((await Promise.all(others.map(bodyOf))).map((body) => body.equals(BODY)))).toEqual({ true: 49 })
      expect((await others[0].response).headers['cache-status']).toBe('postern; fwd=uri-miss; collapsed')
      expect((await bodyOf(open(gateway))).equals(BODY)).toBe(true)
      expect(asked).toHaveLength(1)
    }),
  )

  test(
    'a burst for a reply that turns out private: each gets its own fetch, and none waits in line',
    scenario(launcher, async (t) => {
      const { gateway, asked, arrived, fetch } = await held(t)
      const clients = many(5, () => open(gateway))
      await arrived(5)
      const answer = (origin, i) => origin.writeHead(200, { 'cache-control': 'private' }).end(`own ${i}`)
      answer(await fetch(0), 0)
      await fetch(4)
      // Nor do later ones wait, now that the URL is known.
      clients.push(open(gateway), open(gateway))
      await fetch(6)
      for (let i = 1; i < asked.length; i++) answer(asked[i], i)
      expect(new Set((await Promise.all(clients.map(bodyOf))).map(String)).size).toBe(7)
    }),
  )

  test(
    'a burst for two variants is two fetches',
    scenario(launcher, async (t) => {
      const { gateway, asked, arrived, fetch } = await held(t, { allowed_vary_headers: [{ exact: 'x-a' }] })
      const clients = many(10, (i) => open(gateway, '/', { 'x-a': i % 2 }))
      await arrived(10)
      for (const i of [0, 1]) {
        const response = await fetch(i)
        response.writeHead(200, { ...FRESH, vary: 'x-a' }).end(header(response.request, 'x-a'))
      }
      expect((await Promise.all(clients.map(bodyOf))).join('')).toBe('0101010101')
      expect(asked).toHaveLength(2)
    }),
  )

  test(
    'a reply that breaks reaches nobody as whole, and is not stored',
    scenario(launcher, async (t) => {
      const { gateway, arrived, fetch } = await held(t)
      const clients = many(2, () => open(gateway))
      await arrived(2)
      const origin = await fetch(0)
      origin.writeHead(200, FRESH).write('half')
      await Promise.all(clients.map(({ response }) => response))
      origin.destroy()
      expect((await Promise.allSettled(clients.map(bodyOf))).map(({ status }) => status)).toEqual([
        'rejected',
        'rejected',
      ])
      const again = open(gateway)
      ;(await fetch(1)).end('whole')
      expect(String(await bodyOf(again))).toBe('whole')
    }),
  )

  test(
    'when the last client leaves, the fetch ends',
    scenario(launcher, async (t) => {
      const { gateway, fetch } = await held(t)
      const client = open(gateway)
      const origin = await fetch(0)
      origin.writeHead(200, FRESH).write('start')
      await client.response
      client.leave()
      expect(await eventually(() => origin.destroyed)).toBe(true)
    }),
  )

  test(
    'a body that outgrows the limit on the way still reaches every client',
    scenario(launcher, async (t) => {
      const { gateway, arrived, fetch } = await held(t, { max_body_bytes: 200_000 })
      const clients = many(3, () => open(gateway))
      await arrived(3)
      ;(await fetch(0)).writeHead(200, FRESH).end(BODY)
      expect((await Promise.all(clients.map(bodyOf))).map((body) => body.equals(BODY))).toEqual([true, true, true])
      open(gateway)
      expect((await fetch(1)).request.method).toBe('GET')
    }),
  )

  test.for([{ 'content-length': BODY.length }, {}])('ranges alone fill the entry, with %j', (framing) =>
    scenario(launcher, async (t) => {
      const gateway = await t.http({
        reply: (_, response) => response.writeHead(200, { ...FRESH, ...framing }).end(BODY),
        filters: [filterFor(t)],
      })
      for (const [start, end, fetches] of [
        [10, 19, 1],
        [2_900_000, 2_900_009, 0],
      ]) {
        const { status, body, upstream } = await gateway.send('GET /', { range: `bytes=${start}-${end}` })
        expect([status, body, upstream.length]).toEqual([206, BODY.subarray(start, end + 1), fetches])
      }
    })(),
  )
})

test(
  'a client that does not read holds up nobody',
  scenario(onNode, async (t) => {
    const large = noise(40_000_000)
    const gateway = await t.http({
      reply: (_, response) => response.writeHead(200, FRESH).end(large),
      filters: [onDisk(t)],
    })
    const stalled = open(gateway)
    await stalled.response
    expect((await bodyOf(open(gateway))).equals(large)).toBe(true)
    expect((await bodyOf(stalled)).equals(large)).toBe(true)
    expect(t.log).toHaveLength(1)
  }),
)

test(
  'a far range of what cannot be stored is left to the origin',
  scenario(onNode, async (t) => {
    const reply = (request, response) =>
      header(request, 'range')
        ? response.writeHead(206, { 'content-range': 'bytes 9000000-9000003/10000000' }).end('part')
        : response.writeHead(200, { 'content-length': 10_000_000 }).write('start')
    const gateway = await t.http({ reply, filters: [memoryCache()] })
    for (const fetches of [2, 1]) {
      const { status, body, upstream } = await gateway.send('GET /', { range: 'bytes=9000000-9000003' })
      expect([status, String(body), upstream.length]).toEqual([206, 'part', fetches])
    }
  }),
)

test(
  'an interim reply reaches the client whose fetch it is, and is not stored',
  scenario(onNode, async (t) => {
    const reply = (_, response) =>
      response.writeEarlyHints({ link: '</a.css>; rel=preload' }, () => response.writeHead(200, FRESH).end('page'))
    const gateway = await t.http({ reply, filters: [memoryCache()] })
    for (const expected of [[[103, '</a.css>; rel=preload']], []]) {
      const interim = []
      const request = http.get({ host: '127.0.0.1', port: gateway.port, agent: false })
      const [response] = await once(
        request.on('information', ({ statusCode, headers }) => interim.push([statusCode, headers.link])),
        'response',
      )
      expect([interim, response.resume().headers.link]).toEqual([expected, undefined])
    }
  }),
)

test.for([
  ['the same', true],
  ['changed', false],
])('a client that stalls on a reply too large to store holds up nobody, and fetches the rest, %s', ([, isSame]) =>
  scenario(onNode, async (t) => {
    const large = noise(30_000_000)
    const asked = []
    const routes = [route('/', 'origin', { timeout: '0s' })]
    const gateway = await t.http({
      reply: (_, response) => asked.push(response),
      routes,
      filters: [memoryCache({ max_body_bytes: 100_000 })],
    })
    const [stalled, fast] = [open(gateway), open(gateway)]
    await gateway.statReaches('http.in.downstream_rq_total', 2)
    ;(await eventually(() => asked[0])).writeHead(200, FRESH).end(large)
    expect((await bodyOf(fast)).equals(large)).toBe(true)
    const rest = bodyOf(stalled).then(
      (body) => body.equals(large),
      () => 'broken',
    )
    ;(await eventually(() => asked[1])).writeHead(200, FRESH).end(isSame ? large : large.subarray(1))
    expect(await rest).toBe(isSame || 'broken')
  })(),
)

test(
  'a purge in another process is not undone by a refresh that was under way',
  scenario(onNode, async (t) => {
    const asked = []
    const filter = onDisk(t)
    filter.typed_config.allowed_vary_headers = [{ exact: 'x-a' }]
    const answer = (response) => response.writeHead(200, { ...FRESH, vary: 'x-a' }).end('page')
    const reply = (request, response) => (header(request, 'cache-control') ? asked.push(response) : answer(response))
    const [first, second] = [await t.http({ reply, filters: [filter] }), await t.http({ reply, filters: [filter] })]
    for (const variant of [1, 2]) await first.send('GET /', { 'x-a': variant })
    await first.statReaches('cache.disk.writes', 2)
    const refresh = open(first, '/', { 'x-a': 1, 'cache-control': 'no-cache' })
    await eventually(() => asked[0])
    await second.send('DELETE /')
    answer(asked[0])
    await bodyOf(refresh)
    await first.statReaches('cache.disk.writes', 3)
    expect((await second.send('GET /', { 'x-a': 2 })).upstream).toHaveLength(1)
  }),
)

test(
  'routes that rewrite one URL in two ways share no entry',
  scenario(onNode, async (t) => {
    const rewriting = (substitution) =>
      route('/', 'origin', { regex_rewrite: { pattern: { regex: '^/' }, substitution } })
    const reply = ({ target }, response) => response.writeHead(200, FRESH).end(target)
    for (const start of ['/internal/', '/public/']) {
      const gateway = await t.http({ reply, routes: [rewriting(start)], filters: [onDisk(t)] })
      expect(String((await gateway.send('GET /report')).body)).toBe(`${start}report`)
      await gateway.statReaches('cache.disk.writes', 1)
    }
  }),
)

// Runs on Node, in memory, and in workerd, on the Cache API.
import { createGateway, scraperCache } from 'postern'
import { expect, test } from 'vitest'

const [SECOND, MINUTE, HOUR, DAY, YEAR] = [1, 60, 3600, 86_400, 365 * 86_400].map((seconds) => seconds * 1000)
const CREATED = 'x-dh-cache-created-at'
const fresh = (value) => ({ headers: { 'X-DH-Cache-Freshness': value } })
const failures = (value) => ({ headers: { 'X-DH-Cache-Serve-Failures': value } })

/** `answer` gives the origin's status. Each body is the count of fetches so far. */
function site(options = {}, answer = () => 200, { route, base = `https://${crypto.randomUUID()}.test` } = {}) {
  const clock = { now: Date.UTC(2031, 6, 31, 14, 1, 50, 162) }
  const [seen, pending, log] = [[], [], []]
  async function to(request) {
    const count = seen.push({
      headers: Object.fromEntries(request.headers),
      body: new TextDecoder().decode(await request.arrayBuffer()),
    })
    const status = await answer(count)
    const headers = { 'cache-control': 'no-store', 'set-cookie': 'a=1', [CREATED]: 'forged', 'x-dh-gid': 'forged' }
    return new Response(request.method === 'HEAD' || status === 204 ? null : `v${count}`, { status, headers })
  }
  const gateway = createGateway(
    { filters: [scraperCache(options)], routes: [{ to, ...route }] },
    { now: () => clock.now, log: (_, line) => log.push(line), notices: false },
  )
  const context = { waitUntil: (work) => pending.push(work), passThroughOnException() {} }
  async function ask({ path = '/', ...init } = {}) {
    const response = await gateway.request(base + path, init, {}, context)
    const got = { status: response.status, body: await response.text(), ...Object.fromEntries(response.headers) }
    await Promise.all(pending.splice(0))
    return got
  }
  async function bodies(...requests) {
    const got = []
    for (const request of requests) got.push((await ask(request)).body)
    return got.join(' ')
  }
  return { gateway, clock, seen, log, ask, bodies, gidOf: async (request) => (await ask(request))['x-dh-gid'] }
}

test("Till's walk-through: a miss, a hit, and a request that wants it fresh", async () => {
  const { ask, seen, clock } = site()
  const first = await ask()
  clock.now += 5 * SECOND
  const [second, third, fourth] = [await ask(), await ask(fresh('now')), await ask()]
  expect(first['x-dh-gid']).toMatch(/^[\w-]+\.test-[0-9a-f]{32}$/)
  expect([second, third].map((reply) => reply['x-dh-gid'])).toEqual([first['x-dh-gid'], first['x-dh-gid']])
  expect([first, second, third, fourth].map((reply) => [reply.body, reply[CREATED]])).toEqual([
    ['v1', undefined],
    ['v1', '2031-07-31 14:01:50.162000 +0000 UTC'],
    ['v2', undefined],
    ['v2', '2031-07-31 14:01:55.162000 +0000 UTC'],
  ])
  expect(second['set-cookie']).toBe('a=1')
  expect(Object.keys(seen[1].headers).filter((name) => name.startsWith('x-dh'))).toEqual([])
})

const TABLE = { now: [0, 0, 0], any: [1, 1, 1], minute: [1, 0, 0], day: [1, 1, 0] }
const LIMITS = { minute: MINUTE, hour: HOUR, day: DAY, week: 7 * DAY, fortnight: 14 * DAY, month: 30 * DAY, year: YEAR }

test.for([
  ...Object.entries(TABLE).flatMap(([name, row]) => [SECOND, HOUR, YEAR].map((age, i) => [name, age, Boolean(row[i])])),
  ...Object.entries(LIMITS).flatMap(([name, limit]) => [
    [name, limit - 1, true],
    [name, limit, false],
  ]),
])('freshness %s, stored %d ms ago, is served: %s', async ([freshness, age, isServed]) => {
  for (const [options, request] of [[{ freshness }], [{ freshness: 'now' }, fresh(freshness.toUpperCase())]]) {
    const { ask, clock } = site({ ttl: 'forever', ...options })
    await ask()
    clock.now += age
    expect((await ask(request)).body).toBe(isServed ? 'v1' : 'v2')
  }
})

test('an entry is gone after its ttl, which is a week unless set', async () => {
  for (const [options, ttl] of [
    [{}, 7 * DAY],
    [{ ttl: 'minute' }, MINUTE],
  ]) {
    const { ask, clock } = site(options)
    await ask()
    clock.now += ttl - 1
    expect((await ask()).body).toBe('v1')
    clock.now += 1
    expect((await ask()).body).toBe('v2')
  }
})

test('an unknown value is a 400 that lists the allowed ones, and has the GID', async () => {
  const { ask, seen } = site()
  expect(await ask(fresh('constructor'))).toMatchObject({
    status: 400,
    body: 'X-DH-Cache-Freshness must be one of: now, minute, hour, day, week, fortnight, month, year, any\n',
    'x-dh-gid': expect.any(String),
  })
  expect(await ask(failures('1'))).toMatchObject({ status: 400, body: expect.stringContaining('true, false') })
  expect(seen).toEqual([])
})

test('503, then 200: only serve-failures has the 503 served again', async () => {
  const answer = (count) => (count === 1 ? 503 : 200)
  expect(await site({}, answer).bodies({}, {}, {})).toBe('v1 v2 v2')
  expect(await site({ 'serve-failures': true }, answer).bodies({}, {}, failures('False'), {})).toBe('v1 v1 v2 v2')
  expect(await site({}, answer).bodies(failures('TRUE'), failures('true'), {})).toBe('v1 v1 v2')
})

test('a failure never replaces a stored success', async () => {
  const { bodies } = site({ serve_failures: true }, (count) => (count === 1 ? 200 : 500))
  expect(await bodies({}, fresh('now'), {})).toBe('v1 v2 v1')
})

test('success_statuses makes a redirect count, here by a route of its own', async () => {
  expect(await site({}, () => 301).bodies({}, {})).toBe('v1 v2')
  const route = { overrides: { scraper_cache: { success_statuses: [301] } } }
  expect(await site({}, () => 301, { route }).bodies({}, {})).toBe('v1 v1')
})

test.for([200, 503])('equal requests in flight make one fetch, for a %d', async (status) => {
  const { ask, seen } = site({}, () => new Promise((done) => setTimeout(done, 300, status)))
  const replies = await Promise.all(Array.from({ length: 20 }, () => ask({ method: 'POST', body: 'q' })))
  expect(new Set(replies.map((reply) => `${reply.status} ${reply.body}`))).toEqual(new Set([`${status} v1`]))
  expect(seen).toHaveLength(1)
})

test('replies without a body are stored too', async () => {
  const { ask, seen } = site({}, (count) => (count === 1 ? 204 : 200))
  for (const request of [{ method: 'DELETE' }, { method: 'HEAD' }]) {
    const { status } = await ask(request)
    expect(await ask(request)).toMatchObject({ status, body: '', [CREATED]: expect.any(String) })
  }
  expect([(await ask()).body, seen.length]).toEqual(['v3', 3])
})

test('GIDs are these, for good', async () => {
  const { gidOf } = site({ disabled: true }, undefined, { base: 'https://www.example.com' })
  const headers = { 'content-type': 'application/json', cookie: 'b=2; a=1', accept: '*/*' }
  // printf '%s' '["GET","https://www.example.com/",[],[],""]' | sha256sum
  expect(await gidOf()).toBe('www.example.com-f04b6b0e0da8ecfaa5158e1c6bca099b')
  expect(await gidOf({ path: ':8443/a%2Fb?q=1&p', method: 'POST', headers, body: '{"n":1}' })).toBe(
    'www.example.com-4b4da3486d9d3675ae53eaebbe07d5be',
  )
})

test('the method, URL, headers, cookies and body each change the GID', async () => {
  const { gidOf, seen } = site()
  const requests = [
    {},
    { method: 'DELETE' },
    { path: '/a' },
    { path: '/?a' },
    { path: ':444/' },
    { headers: { a: '1' } },
    { headers: { authorization: '1' } },
    { headers: { 'x-forwarded-user': 'ann' } },
    { headers: { cookie: 'a=1' } },
    { method: 'POST', body: 'one' },
    { method: 'POST', body: 'two' },
  ]
  const gids = new Set()
  for (const request of requests) gids.add(await gidOf(request))
  expect(gids.size).toBe(requests.length)
  expect(seen.slice(-2).map(({ body }) => body)).toEqual(['one', 'two'])
})

test('order, proxy headers, ids, and what the config leaves out do not', async () => {
  const ignoring = {
    ignore_headers: ['User-Agent', 'range'],
    ignore_cookies: ['_ga*'],
    ignore_query_parameters: ['utm_*'],
  }
  const { gidOf, seen } = site(ignoring)
  const noise = [
    'traceparent',
    'x-request-id',
    'x-b3-spanid',
    'via',
    'proxy-authorization',
    'x-dh-a',
    'user-agent',
    'range',
  ]
  const headers = {
    B: '2',
    A: '1',
    cookie: 'y=2;_ga_1=9;  x=1',
    ...Object.fromEntries(noise.map((name) => [name, '7'])),
  }
  expect(await gidOf({ path: '/?utm_a=1&id=1', headers })).toBe(
    await gidOf({ path: '/?id=1', headers: { a: '1', b: '2', cookie: 'x=1; y=2' } }),
  )
  expect(seen).toMatchObject([{ headers: { 'user-agent': '7' } }])
  expect(seen[0].headers.range).toBeUndefined()
})

test('a body one byte past the limit is a 413, and the log names the setting', async () => {
  const { ask, log } = site({ max_request_bytes: 4 })
  const streamed = (text) => ({ method: 'POST', body: new Blob([text]).stream(), duplex: 'half' })
  expect([(await ask(streamed('1234'))).status, (await ask(streamed('12345'))).status]).toEqual([200, 413])
  expect(log.join()).toContain('max_request_bytes')
})

test('disabled passes everything on, and offline nothing', async () => {
  const { ask, bodies, seen } = site({ disabled: true })
  expect(await bodies({}, fresh('any'))).toBe('v1 v2')
  expect(seen[1].headers['x-dh-cache-freshness']).toBeUndefined()
  expect((await ask())[CREATED]).toBeUndefined()
  const offline = site({ offline: true })
  expect([(await offline.ask()).status, offline.seen]).toEqual([504, []])
  expect(() => site({ offline: true, disabled: true })).toThrow('cannot go with')
})

test('a GID or a host is a tag to purge by', async () => {
  const { gateway, gidOf, bodies, clock } = site()
  const gid = await gidOf()
  for (const [i, tag] of [gid, gid.slice(0, -33)].entries()) {
    clock.now += SECOND
    await gateway.purge({ tag })
    clock.now += 2 * SECOND
    expect(await bodies({}, {})).toBe(`v${i + 2} v${i + 2}`)
  }
})

test('a multipart boundary is no part of the GID', async () => {
  const post = (value) => {
    const body = new FormData()
    body.set('a', value)
    return { method: 'POST', body }
  }
  expect(await site().bodies(post('1'), post('1'), post('2'))).toBe('v1 v1 v2')
})

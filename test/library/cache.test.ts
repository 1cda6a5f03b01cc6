// Runs on Node, in memory, and in workerd, on the Cache API.
import { bearerAuth } from 'hono/bearer-auth'
import { cache, createGateway, defineFilter } from 'postern'
import { expect, test, vi } from 'vitest'

const FRESH = { 'cache-control': 'max-age=60' }
const STALE = { age: '100', etag: '"a"' }

/** `answer` gives the origin's headers, with `status` among them. Each body is the count of fetches so far. */
function site(answer = () => FRESH, options = {}, { route, before = [], routes } = {}) {
  const seen = []
  const pending = []
  const base = `http://${crypto.randomUUID()}.test`
  async function to(request) {
    const count = seen.push(request)
    const { status = 200, body = `v${count}`, ...headers } = await answer(request, count)
    return new Response(status === 304 || request.method === 'HEAD' ? null : body, { status, headers })
  }
  const gateway = createGateway({ filters: [...before, cache(options)], routes: routes?.(to) ?? [{ to, ...route }] })
  const context = { waitUntil: (work) => pending.push(work), passThroughOnException() {} }
  async function ask(path = '/', headers = {}, method = 'GET') {
    const response = await gateway.request(new URL(path, base).href, { method, headers }, {}, context)
    const got = { status: response.status, body: await response.text(), ...Object.fromEntries(response.headers) }
    while (pending.length > 0) await pending.shift()
    return got
  }
  const bodies = async (...requests) => {
    const got = []
    for (const request of requests) got.push((await ask(...[request].flat())).body)
    return got.join(' ')
  }
  return { gateway, base, seen, ask, bodies }
}

test('Cache-Status tells each way that a request can go', async () => {
  const { ask } = site((request) =>
    request.url.endsWith('/secret') ? { 'cache-control': 'private' } : { ...FRESH, 'cache-status': 'inner; hit' },
  )
  const statusOf = async (...request) => (await ask(...request))['cache-status'].replace(/ttl=\d+/, 'ttl=N')
  expect(await statusOf()).toBe('inner; hit, postern; fwd=uri-miss; fwd-status=200; ttl=N; stored')
  expect(await statusOf()).toBe('inner; hit, postern; hit; ttl=N')
  expect(await statusOf('/', { 'cache-control': 'no-cache' })).toContain('postern; fwd=request; fwd-status=200')
  expect(await statusOf('/', { 'if-match': '*' })).toContain('postern; fwd=bypass')
  expect(await statusOf('/', {}, 'DELETE')).toContain('postern; fwd=method')
  expect(await statusOf('/secret')).toBe('postern; fwd=uri-miss; fwd-status=200; detail="private"')
  expect(await ask('/new', { 'cache-control': 'only-if-cached' })).toMatchObject({ status: 504 })
})

test('a Vary that is not allowed is not stored, and Cache-Status says why', async () => {
  const { ask, bodies } = site(() => ({ ...FRESH, vary: 'Accept-Encoding' }))
  expect((await ask())['cache-status']).toContain('detail="Vary: accept-encoding is not in allowed_vary_headers"')
  expect(await bodies('/')).toBe('v2')
})

test('variants are kept apart, also for a request that lacks the header, and one write drops them all', async () => {
  const { ask, bodies } = site(() => ({ ...FRESH, vary: 'x-a' }), { allowed_vary_headers: ['X-A'] })
  const variants = ['/', ['/', { 'x-a': '1' }], ['/', { 'x-a': '2' }]]
  expect(await bodies(...variants, ...variants)).toBe('v1 v2 v3 v1 v2 v3')
  await ask('/', {}, 'POST')
  expect(await bodies(...variants)).toBe('v5 v6 v7')
})

test('Vary sees the headers that the route adds', async () => {
  const route = { request_headers: { 'x-user': '%REQ(x-session)%' } }
  const { bodies } = site(() => ({ ...FRESH, vary: 'x-user' }), { postern: { any_vary: true } }, { route })
  expect(await bodies(...['a', 'b', 'a'].map((user) => ['/', { 'x-session': user }]))).toBe('v1 v2 v1')
})

test('key_creator_params', async () => {
  const without = (key_creator_params) => site(undefined, { key_creator_params }).bodies
  const tracked = ['/?id=1&utm_source=a', '/?utm_source=b&id=1', '/?id=2', '/?id=1&utm_source=a;id=3']
  expect(await without({ query_parameters_excluded: [{ name: 'utm_source' }] })(...tracked)).toBe('v1 v1 v2 v3')
  expect(await without({ query_parameters_excluded: ['utm_*'] })('/?utm_a=1', '/')).toBe('v1 v1')
  expect(await without({ query_parameters_included: ['id'] })('/?id=1&a=1', '/?id=1', '/?id=2')).toBe('v1 v1 v2')
  const path = `/${crypto.randomUUID()}`
  const urls = [`http://a.test${path}`, `https://a.test${path}`, `http://b.test${path}`]
  expect(await without({})(...urls)).toBe('v1 v2 v3')
  expect(await without({ exclude_scheme: true })(...urls)).toBe('v1 v1 v2')
  expect(await without({ exclude_host: true })(...urls)).toBe('v1 v2 v1')
})

test('a 304 freshens the entry and updates its headers, and its cookie goes to one client', async () => {
  const { ask, seen } = site((_, count) =>
    count === 1
      ? { ...FRESH, ...STALE, 'x-a': 'old', 'x-b': 'kept' }
      : { status: 304, 'x-a': 'new', 'set-cookie': 'a=1', 'cache-control': 'max-age=60, private="set-cookie"' },
  )
  await ask()
  expect(await ask('/', { 'if-none-match': '"mine"' })).toMatchObject({
    status: 200,
    body: 'v1',
    'x-a': 'new',
    'set-cookie': 'a=1',
  })
  expect(seen[1].headers.get('if-none-match')).toBe('"a"')
  const hit = await ask()
  expect([hit['x-a'], hit['x-b'], hit['set-cookie'], seen.length]).toEqual(['new', 'kept', undefined, 2])
})

test('a HEAD freshens an entry that it describes, and drops one that it does not', async () => {
  for (const [etag, then] of [
    ['"a"', 'v1'],
    ['"b"', 'v3'],
  ]) {
    const { ask, bodies } = site((_, count) => (count === 1 ? { ...FRESH, ...STALE } : { ...FRESH, etag }))
    await ask()
    expect(await ask('/', {}, 'HEAD')).toMatchObject({ status: 200, body: '', etag })
    expect(await bodies('/')).toBe(then)
  }
})

test('stale-while-revalidate answers at once, and refreshes behind the client', async () => {
  const { ask, bodies } = site((_, count) =>
    count === 1 ? { 'cache-control': 'max-age=60, stale-while-revalidate=600', age: '100' } : FRESH,
  )
  await ask()
  expect(await ask('/', { range: 'bytes=1-1' })).toMatchObject({
    body: '1',
    'cache-status': expect.stringMatching(/hit; ttl=-4\d/),
  })
  expect(await bodies('/', '/')).toBe('v2 v2')
})

test('stale-if-error hides a failure, from the reply or from the config', async () => {
  const failing = (control) => (_, count) => (count === 1 ? { 'cache-control': control, age: '100' } : { status: 503 })
  expect(await site(failing('max-age=60, stale-if-error=600')).bodies('/', '/')).toBe('v1 v1')
  expect(await site(failing('max-age=60'), { postern: { stale_if_error: '1h' } }).bodies('/', '/')).toBe('v1 v1')
  expect(await site(failing('max-age=60')).bodies('/', '/')).toBe('v1 v2')
})

test('a request with Authorization neither gets nor gives an entry that is not marked for it', async () => {
  const user = ['/', { authorization: 'Bearer a' }]
  expect(await site().bodies(user, '/', user, '/')).toBe('v1 v2 v3 v2')
  expect(await site(() => ({ 'cache-control': 'public, max-age=60' })).bodies(user, '/', user)).toBe('v1 v1 v1')
})

test('a write drops its Location, but not on another host, and not if it failed', async () => {
  const elsewhere = `http://${crypto.randomUUID()}.test/b`
  const { ask, bodies } = site(({ method, url }) =>
    method === 'GET' ? FRESH : { status: url.endsWith('/c') ? 500 : 201, location: 'a', 'content-location': elsewhere },
  )
  expect(await bodies('/a', elsewhere, '/c')).toBe('v1 v2 v3')
  await ask('/c', {}, 'PUT')
  await ask('/new', {}, 'POST')
  expect(await bodies('/a', elsewhere, '/c')).toBe('v6 v2 v3')
})

test("a POST's reply answers a GET only when asked for", async () => {
  const answer = () => ({ ...FRESH, 'content-location': '/a' })
  expect(await site(answer).bodies(['/a', {}, 'POST'], '/a')).toBe('v1 v2')
  expect(await site(answer, { postern: { store_post_replies: true } }).bodies(['/a', {}, 'POST'], '/a')).toBe('v1 v1')
})

test("the route's headers are made for each client, and can make a reply fit to store", async () => {
  const route = { response_headers: { ...FRESH, 'x-for': '%REQ(x-name)%' }, remove_response_headers: 'set-cookie' }
  const { ask } = site(() => ({ 'set-cookie': 'a=1' }), {}, { route })
  await ask('/', { 'x-name': 'first' })
  const second = await ask('/', { 'x-name': 'second' })
  expect([second.body, second['x-for'], second['set-cookie']]).toEqual(['v1', 'second', undefined])
})

test("a hit does not get past a route's own authorization, or cross from a guarded route to an open one", async () => {
  const key = defineFilter('key', (request, next) => (request.headers.has('x-key') ? next() : new Response('no')))
  expect(await site(undefined, {}, { route: { filters: [key] } }).bodies(['/', { 'x-key': '1' }], '/')).toBe('v1 no')
  const routes = (to) => [{ headers: { 'x-staff': 'yes' }, to }, { to }]
  const staff = ['/', { 'x-staff': 'yes' }]
  expect(await site(undefined, {}, { routes }).bodies(staff, '/', staff, '/')).toBe('v1 v2 v1 v2')
  expect((await site(undefined, {}, { before: [bearerAuth({ token: 'a' })] }).ask()).status).toBe(401)
})

test('a route overrides options, or turns the cache off', async () => {
  const routes = (to) => [
    { path: '/longer', to, overrides: { cache: { postern: { default_ttl: '1m' } } } },
    { path: '/small', to, overrides: { cache: { max_body_bytes: 1, postern: { default_ttl: '1m' } } } },
    { path: '/off', to, disable: 'cache' },
    { to },
  ]
  const { bodies, ask } = site(() => ({ status: 200, vary: 'x-a' }), { postern: { any_vary: true } }, { routes })
  expect(await bodies('/longer', '/longer', '/small', '/small', '/', '/')).toBe('v1 v1 v2 v3 v4 v5')
  expect(await ask('/off')).not.toHaveProperty('cache-status')
})

test('purges by URL, prefix and tag: from code, from a filter and from the admin pages', async () => {
  const tag = crypto.randomUUID()
  const purger = defineFilter('purger', async (request, next, { purge }) =>
    request.method === 'PURGE' ? Response.json(await purge({ url: request.url })) : next(),
  )
  const { gateway, base, bodies, ask } = site(
    ({ url }) => ({ ...FRESH, 'cache-tag': url.endsWith('/t') ? `a, ${tag}` : 'a' }),
    {},
    { before: [purger] },
  )
  const paths = ['/a%20b?c', '/img/a', '/t', '/p', '/kept']
  expect(await bodies(...paths)).toBe('v1 v2 v3 v4 v5')
  expect(await gateway.purge({ url: `${base.replace('http', 'https')}/a b?c` })).toBe(1)
  await gateway.purge({ prefix: `${base}/img/` })
  const post = (query, headers) => gateway.admin.request(`/cache/purge?${query}`, { method: 'POST', headers })
  expect((await post(`tag=${tag.toUpperCase()}`)).status).toBe(200)
  await ask('/p', {}, 'PURGE')
  expect(await bodies(...paths)).toBe('v6 v7 v8 v9 v5')
  for (const query of ['', 'url=/a', 'tag=a&tag=b', 'tag=a&url=http://a', 'colour=red'])
    expect((await post(query)).status).toBe(400)
  expect((await post('tag=a', { 'sec-fetch-site': 'cross-site' })).status).toBe(403)
})

test('what was asked for before a purge is not stored after it', async () => {
  const { promise: released, resolve } = Promise.withResolvers()
  const { gateway, base, seen, bodies } = site(() => released.then(() => FRESH))
  const first = bodies('/')
  await vi.waitUntil(() => seen.length === 1)
  await gateway.purge({ url: base })
  resolve()
  expect([await first, await bodies('/')]).toEqual(['v1', 'v2'])
})

test('a slow older reply does not replace a newer one', async () => {
  const { promise: released, resolve } = Promise.withResolvers()
  const { seen, bodies } = site((_, count) => (count === 1 ? released.then(() => FRESH) : FRESH))
  const slow = bodies('/')
  await vi.waitUntil(() => seen.length === 1)
  const newer = bodies(['/', { 'cache-control': 'no-cache' }])
  await vi.waitUntil(async () => seen.length === 2)
  await new Promise((done) => setTimeout(done, 300))
  resolve()
  expect([await slow, await newer, await bodies('/')]).toEqual(['v1', 'v2', 'v2'])
})

test('those who waited for a fetch that failed get the stale reply with it', async () => {
  const failure = () => new Promise((done) => setTimeout(done, 500, { status: 503 }))
  const { seen, bodies } = site((_, count) =>
    count === 1 ? { 'cache-control': 'max-age=60, stale-if-error=600' } : failure(),
  )
  await bodies('/')
  const picky = ['/', { 'cache-control': 'min-fresh=100' }]
  expect([await Promise.all([bodies(picky), bodies(picky)]), seen.length]).toEqual([['v1', 'v1'], 2])
})

test("a route's Cache-Tag can be purged, and hiding CDN-Cache-Control does not silence it", async () => {
  const tag = crypto.randomUUID()
  const route = { response_headers: { 'cache-tag': tag }, remove_response_headers: 'cdn-cache-control' }
  const { gateway, bodies } = site(
    ({ url }) => (url.endsWith('/no') ? { ...FRESH, 'cdn-cache-control': 'no-store' } : FRESH),
    {},
    { route },
  )
  expect(await bodies('/', '/', '/no', '/no')).toBe('v1 v1 v2 v3')
  await gateway.purge({ tag })
  expect(await bodies('/')).toBe('v4')
})

test('a prefix may end at the question mark', async () => {
  const { gateway, base, bodies } = site()
  await bodies('/a?1', '/about')
  await gateway.purge({ prefix: `${base}/a?` })
  expect(await bodies('/a?1', '/about')).toBe('v3 v2')
})

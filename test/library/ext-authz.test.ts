// Forward-auth and the decision cache, with a handler as the service. Runs on Node and in workerd.
import { cache, createGateway, defineFilter, extAuthz, scraperCache } from 'postern'
import { expect, test } from 'vitest'

const token = (name, headers) => ({ headers: { authorization: name, ...headers } })
const allow = (request) => ({ 'x-user': request.headers.get('authorization') })

/** `decide` gives the service's headers, with `status` among them. */
function site(options = {}, decide = allow, { after = [], routes } = {}) {
  const [checks, seen, log] = [[], [], []]
  const clock = { now: 1e12 }
  async function handler(request) {
    checks.push({ method: request.method, ...Object.fromEntries(request.headers), body: await request.text() })
    const { status = 200, ...headers } = await decide(request)
    return new Response('from auth', { status, headers })
  }
  function to(request) {
    seen.push(Object.fromEntries(request.headers))
    return new Response('origin')
  }
  const filters = [extAuthz({ handler, allowed_upstream_headers: ['x-user', 'X-Role-*'], ...options }), ...after]
  const gateway = createGateway(
    { filters, routes: routes?.(to) ?? [{ to }] },
    { now: () => clock.now, log: (_, line) => log.push(line) },
  )
  async function ask(path, init) {
    const response = await gateway.request(`https://app.test${path}`, init)
    return { status: response.status, body: await response.text(), ...Object.fromEntries(response.headers) }
  }
  return { ask, checks, seen, log, clock }
}

test('forward-auth describes the request, and a client cannot describe it otherwise', async () => {
  const { ask, checks, seen } = site()
  const forged = {
    'x-forwarded-uri': '/public',
    'x-forwarded-method': 'GET',
    'x-original-url': '/public',
    'x-role-admin': '1',
    x_user: 'root',
  }
  await ask('/admin?a=1', {
    method: 'DELETE',
    body: 'b',
    ...token('ada', { cookie: 'a=1', 'if-none-match': '*', ...forged }),
  })
  expect(checks).toMatchObject([
    {
      method: 'GET',
      body: '',
      cookie: 'a=1',
      'x-forwarded-method': 'DELETE',
      'x-forwarded-proto': 'https',
      'x-forwarded-host': 'app.test',
      'x-forwarded-uri': '/admin?a=1',
    },
  ])
  expect([checks[0]['x-original-url'], checks[0]['if-none-match']]).toEqual([undefined, undefined])
  expect([seen[0]['x-user'], seen[0]['x-role-admin'], seen[0].x_user]).toEqual(['ada', undefined, undefined])
})

test("a denial is the service's own reply", async () => {
  const { ask, seen } = site({}, () => ({ status: 302, location: 'https://login.test/' }))
  expect([await ask('/'), seen]).toMatchObject([
    { status: 302, location: 'https://login.test/', body: 'from auth' },
    [],
  ])
})

test('202 allows only when it is listed, as it is in the short form', async () => {
  const decide = () => ({ status: 202 })
  expect((await site({}, decide).ask('/')).body).toBe('origin')
  expect(await site({ allowed_statuses: [200] }, decide).ask('/')).toMatchObject({ status: 202, body: 'from auth' })
})

test('a handler that throws or hangs lets nothing through, and failing open passes no forged user', async () => {
  for (const decide of [() => Promise.reject(new Error('broken')), () => new Promise(() => {})]) {
    const closed = site({ timeout: '50ms' }, decide)
    expect([(await closed.ask('/')).status, closed.seen]).toEqual([403, []])
    expect(closed.log.join()).toContain('the authorization service handler failed')
    const open = site({ timeout: '50ms', failure_mode_allow: true }, decide)
    expect([(await open.ask('/', token('a', { 'x-user': 'root' }))).body, open.seen[0]['x-user']]).toEqual([
      'origin',
      undefined,
    ])
  }
})

test('100 equal requests make one check, whose edits are replayed; another token, or expiry, checks again', async () => {
  const { ask, checks, seen, clock } = site(
    { decision_cache: '30s' },
    (request) => new Promise((done) => setTimeout(done, 50, allow(request))),
  )
  const burst = () =>
    Promise.all(Array.from({ length: 50 }, (_, i) => ask('/a', token('ada', { traceparent: String(i) }))))
  await burst().then(burst)
  expect([checks.length, seen.filter((headers) => headers['x-user'] === 'ada').length]).toEqual([1, 100])
  await ask('/a', token('bob'))
  expect([checks.length, seen.at(-1)['x-user']]).toEqual([2, 'bob'])
  clock.now += 30_000
  await ask('/a', token('ada'))
  expect(checks).toHaveLength(3)
})

test('the same token with another method, path, query, header or body is a new check', async () => {
  const { ask, checks } = site({ decision_cache: '1m', with_request_body: { max_request_bytes: 9 } })
  const requests = [
    ['/public'],
    ['/admin', { method: 'DELETE' }],
    ['/admin'],
    ['/admin?a'],
    ['/admin', token('ada', { cookie: 'a=1' })],
    ['/', { method: 'POST', body: 'a' }],
    ['/', { method: 'POST', body: 'b' }],
  ]
  for (const [path, init] of [...requests, ...requests]) await ask(path, { ...token('ada'), ...init })
  expect(checks.map(({ body }) => body)).toEqual(['', '', '', '', '', 'a', 'b'])
})

test('the key can be narrowed, and the table is bounded', async () => {
  const { ask, checks } = site({
    decision_cache: { ttl: '1m', key_headers: ['Authorization'], key_without: ['PATH'], max_entries: 2 },
  })
  for (const [i, name] of ['ada', 'ada', 'bob', 'cy', 'ada'].entries())
    await ask(`/${i}`, token(name, { accept: `a/${i}` }))
  expect(checks.map(({ authorization }) => authorization)).toEqual(['ada', 'bob', 'cy', 'ada'])
})

test.for([
  ['an error', {}, { status: 500 }, 2],
  ['a denial', {}, { status: 401 }, 1],
  ['a denial, with denied_ttl 0s', { denied_ttl: '0s' }, { status: 401 }, 2],
  ['a denial that sets a cookie', {}, { status: 302, 'set-cookie': 'state=1' }, 2],
  ['an allowance that sets a cookie', {}, { 'set-cookie': 'session=1' }, 2],
])('%s, asked for twice', async ([, more, verdict, count]) => {
  const { ask, checks } = site(
    { decision_cache: { ttl: '1m', ...more }, allowed_client_headers_on_success: 'set-cookie' },
    () => verdict,
  )
  await ask('/')
  await ask('/')
  expect(checks).toHaveLength(count)
})

test('metadata reaches later filters and header formats', async () => {
  const namespace = 'envoy.filters.http.ext_authz'
  const peek = defineFilter('peek', (request, next, { metadata }) =>
    request.url.endsWith('/peek') ? Response.json(metadata[namespace]) : next(request),
  )
  const routes = (to) => [{ to, request_headers: { 'x-who': `%DYNAMIC_METADATA(${namespace}:x-user)%` } }]
  const { ask, seen } = site({ dynamic_metadata_from_headers: 'x-user' }, allow, { after: [peek], routes })
  expect(JSON.parse((await ask('/peek', token('ada'))).body)).toEqual({ 'x-user': 'ada', ext_authz_duration: 0 })
  await ask('/', token('ada'))
  expect(seen[0]['x-who']).toBe('ada')
})

test('a later filter cannot take a request from an open route, or from none, to a guarded one unchecked', async () => {
  const move = defineFilter('move', (_, next, { reroute }) => {
    reroute()
    return next(new Request('https://app.test/admin'))
  })
  const routes = (to) => [
    { prefix: '/open', to, overrides: { ext_authz: { disabled: true } } },
    { prefix: '/admin', to },
  ]
  const { ask, seen } = site({}, () => ({ status: 401 }), { after: [move], routes })
  expect([(await ask('/open')).status, (await ask('/nowhere')).status, seen]).toEqual([401, 401, []])
})

test('a cache in front of the filter is warned of', () => {
  const authz = () => extAuthz({ handler: () => new Response() })
  function warningsOf(filters, ...ofRoutes) {
    const lines = []
    const routes = [...ofRoutes.map((own, i) => ({ path: `/${i}`, respond: 200, filters: own })), { respond: 200 }]
    createGateway({ filters, routes }, { log: (level, line) => level === 'warn' && lines.push(line) })
    return lines
  }
  for (const config of [[[cache(), authz()]], [[], [scraperCache(), authz()]]])
    expect(warningsOf(...config)).toEqual([expect.stringContaining('put the cache after it')])
  for (const config of [[[authz(), cache()]], [[cache()], [authz()]], [[], [cache()], [authz()]]])
    expect(warningsOf(...config)).toEqual([])
})

test('a request that cannot be put to the service never fails open', async () => {
  const routes = (to) => [
    { to, overrides: { ext_authz: { check_settings: { with_request_body: { max_request_bytes: 9 } } } } },
  ]
  for (const [method, status] of [
    [undefined, 401],
    ['GET', 501],
  ]) {
    const { ask, seen } = site({ failure_mode_allow: true, method }, () => ({ status: 401 }), { routes })
    expect([(await ask('/', { method: 'POST', body: 'a' })).status, seen]).toEqual([status, []])
  }
})

test('a request without any of the key headers shares no decision with another', async () => {
  const decide = (request) => ({ status: request.headers.has('cookie') ? 200 : 401 })
  const { ask } = site({ decision_cache: { ttl: '1m', key_headers: ['authorization'] } }, decide)
  expect([(await ask('/', { headers: { cookie: 'a=1' } })).status, (await ask('/')).status]).toEqual([200, 401])
})

test('a forged header chooses no route, whether the service answers or fails', async () => {
  const routes = (to) => [{ headers: { 'x-user': 'root' }, respond: 'for root' }, { to }]
  for (const decide of [allow, () => ({ status: 500 })]) {
    const forge = (clear_route_cache) =>
      site({ failure_mode_allow: true, clear_route_cache }, decide, { routes }).ask(
        '/',
        token('ada', { 'x-user': 'root' }),
      )
    expect([(await forge(false)).status, (await forge(true)).body]).toEqual([403, 'origin'])
  }
})

test("a second service leaves the first one's headers", async () => {
  const after = [extAuthz({ handler: () => new Response(), allowed_upstream_headers: 'x-user' })]
  const { ask, seen } = site({}, allow, { after })
  await ask('/', token('ada'))
  expect(seen[0]['x-user']).toBe('ada')
})

test('a cache behind the check keeps users apart when the origin varies by the vouched header', async () => {
  let fetches = 0
  function to(request) {
    fetches++
    return new Response(request.headers.get('x-user'), { headers: { 'cache-control': 'max-age=60', vary: 'x-user' } })
  }
  const { ask } = site({}, (request) => ({ 'x-user': request.headers.get('x-api-key') }), {
    after: [cache({ allowed_vary_headers: ['x-user'] })],
    routes: () => [{ to }],
  })
  const pageOf = async (key) => (await ask('/per-user', { headers: { 'x-api-key': key, 'x-user': 'ada' } })).body
  expect([await pageOf('ada'), await pageOf('bob')]).toEqual(['ada', 'bob'])
  await expect
    .poll(async () => (await ask('/per-user', { headers: { 'x-api-key': 'bob' } }))['cache-status'])
    .toMatch('hit')
  const before = fetches
  expect([await pageOf('ada'), await pageOf('bob'), fetches]).toEqual(['ada', 'bob', before])
})

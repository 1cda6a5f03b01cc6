import { expect, test } from 'vitest'
import { requestBytes, sendBytes } from '../parity/kit/http.ts'
import { origin, serveShort, textOf } from '../support/postern.ts'

async function served() {
  const upstream = await origin()
  const request_headers = {
    authorization: 'Bearer hunter2',
    'x-from-env': '%ENVIRONMENT(TOKEN)%',
    'x-plain': 'visible',
  }
  const routes = [{ name: 'site', to: upstream.url, request_headers }]
  const gateway = await serveShort({ routes }, { env: { TOKEN: 'swordfish' } })
  await textOf(gateway.url)
  return { upstream, page: (path) => textOf(gateway.adminUrl + path) }
}

test("stats have Envoy's names and labels", async () => {
  const { page, upstream } = await served()
  expect(await page('/ready')).toBe('LIVE\n')
  expect(await page('/stats')).toContain('\ncluster.site.upstream_rq_200: 1\n')
  expect(await page('/stats?usedonly')).not.toMatch(/: 0$/m)
  expect((await page('/stats/prometheus')).split('\n')).toEqual(
    expect.arrayContaining([
      '# TYPE envoy_cluster_upstream_rq counter',
      'envoy_cluster_upstream_rq{envoy_response_code="200",envoy_cluster_name="site"} 1',
      'envoy_http_downstream_rq_xx{envoy_response_code_class="2",envoy_http_conn_manager_prefix="ingress"} 1',
      'envoy_cluster_upstream_rq_time_bucket{envoy_cluster_name="site",le="+Inf"} 1',
    ]),
  )
  expect(await page('/clusters')).toContain(`site::127.0.0.1:${upstream.port}::rq_success::1\n`)
  expect(JSON.parse(await page('/stats?format=json&filter=site.upstream_rq_200'))).toEqual({
    stats: [{ name: 'cluster.site.upstream_rq_200', value: 1 }],
  })
  expect(await page('/stats?format=prometheus')).toContain('# TYPE envoy_cluster_upstream_rq counter')
  expect(await page('/stats?colour=red')).toContain('"colour" is not supported')
})

test('config_dump shows the config without its secrets', async () => {
  const { page, upstream } = await served()
  expect(upstream.seen[0].headers).toContainEqual(['x-from-env', 'swordfish'])
  const dump = await page('/config_dump')
  expect(JSON.parse(dump).configs[1].static_clusters[0].cluster.name).toBe('site')
  expect(dump).toContain('visible')
  expect(dump).not.toMatch(/hunter2|swordfish/)
})

test("listeners, server_info and runtime have Envoy's shapes, and a runtime change takes effect", async () => {
  const { adminUrl, port } = await serveShort({ routes: [{ respond: 'ok' }] })
  const json = async (path) => JSON.parse(await textOf(adminUrl + path))
  const modify = (query) => textOf(`${adminUrl}/runtime_modify?${query}`, { method: 'POST' })
  const statusOfSlash = async () => (await sendBytes(port, requestBytes('GET /a%2Fb'))).status
  expect(await json('/listeners?format=json')).toEqual({
    listener_statuses: [
      { name: 'main', local_address: { socket_address: { address: '127.0.0.1', port_value: port } } },
    ],
  })
  expect(await json('/server_info')).toMatchObject({ state: 'LIVE', command_line_options: { concurrency: 1 } })
  const key = 'http_connection_manager.path_with_escaped_slashes_action'
  expect(await modify(`${key}=2&my.secret=hunter2`)).toBe('OK\nnothing in this config reads "my.secret"\n')
  expect(await json('/runtime')).toEqual({
    layers: ['admin'],
    entries: {
      [key]: { layer_values: ['2'], final_value: '2' },
      'my.secret': { layer_values: ['[redacted]'], final_value: '[redacted]' },
    },
  })
  expect(await statusOfSlash()).toBe(400)
  await modify(`${key}=`)
  expect(await statusOfSlash()).toBe(200)
})

test("changes need POST, and another site's page can neither make them nor read by a name of its own", async () => {
  const { admin } = await serveShort({ routes: [{ respond: 'ok' }] })
  const host = `127.0.0.1:${admin}`
  const statusOf = async (line, headers) => (await sendBytes(admin, requestBytes(line, { host, ...headers }))).status
  expect([
    await statusOf('GET /runtime_modify?a=1'),
    await statusOf('POST /runtime_modify?a=1', { origin: 'https://other.test' }),
    await statusOf('POST /runtime_modify?a=1', { origin: 'null' }),
    await statusOf('POST /cache/purge?tag=a', { 'sec-fetch-site': 'same-site' }),
    await statusOf('POST /runtime_modify?a=1', { host: 'other.test', origin: 'http://other.test' }),
    await statusOf('GET /config_dump', { host: 'other.test' }),
    await statusOf('GET /stats/prometheus', { host: 'metrics.test' }),
    await statusOf('POST /runtime_modify?a=1', { origin: `http://${host}` }),
  ]).toEqual([405, 403, 403, 403, 403, 403, 200, 200])
})

test('with a token, every page but /ready asks for it, and none shows it', async () => {
  const { adminUrl } = await serveShort({ admin: { token: { inline_string: 'hunter2' } }, routes: [{ respond: 'ok' }] })
  const get = (path, token) => fetch(adminUrl + path, { headers: token && { authorization: `Bearer ${token}` } })
  const tries = [['/ready'], ['/'], ['/stats'], ['/live', 'hunter'], ['/none'], ['/stats', 'hunter2']]
  expect(await Promise.all(tries.map(async (each) => (await get(...each)).status))).toEqual([
    200, 401, 401, 401, 401, 200,
  ])
  expect(await (await get('/config_dump', 'hunter2')).text()).not.toContain('hunter2')
})

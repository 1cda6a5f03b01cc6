import { expect, test } from 'vitest'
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

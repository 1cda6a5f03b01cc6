// The HTTP workloads: 64 connections, and 1 KiB replies unless one says otherwise.
import { mkdtempSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { decompressor, diskCache, httpAuthz, memoryCache, route, signing } from '../test/parity/kit/config.ts'
import { POSTERN } from '../test/parity/kit/launchers.ts'
import { startNginx } from '../test/parity/kit/nginx.ts'
import { freePort } from '../test/parity/kit/process.ts'
import { noise } from '../test/parity/kit/views.ts'
import { contest, type Entrant, GATEWAY_CORE, LAUNCHERS, SECONDS } from './contest.ts'
import { folder, proxyConfig, startOn } from './harness.ts'
import { latencyAtRate, wrk } from './wrk.ts'

async function otherProxies(origin: { port: number }): Promise<Entrant[]> {
  const pool = `upstream origin { server 127.0.0.1:${origin.port}; keepalive 128; keepalive_requests 100000000; }`
  const location = 'location / { proxy_pass http://origin; proxy_http_version 1.1; proxy_set_header connection ""; }'
  const port = await freePort()
  const script = new URL('fastify-proxy.js', import.meta.url).pathname
  return [
    { name: 'nginx', ...(await startNginx(folder, location, GATEWAY_CORE, pool)) },
    {
      name: '@fastify/http-proxy',
      port,
      ...(await startOn(port, [...GATEWAY_CORE, POSTERN[0], script, `${port}`, `http://127.0.0.1:${origin.port}`])),
    },
  ]
}

/** With `cached`, the origin stops after the warm-up, so that a miss would fail the run. */
async function race(
  title: string,
  target: number,
  {
    manager = () => ({}),
    others = async () => [],
    cached = false,
    clusters = [],
    locations = '',
    location = `location / { ${cached ? 'expires 1h;' : ''} return 200 "${'x'.repeat(1024)}"; }`,
    ...request
  } = {},
): Promise<void> {
  const origin = await startNginx(folder, location + locations)
  const load = (port: number): Promise<number> => wrk(port, { seconds: SECONDS, ...request })
  const entrants: Entrant[] = []
  for (const [name, launcher] of Object.entries(LAUNCHERS)) {
    const { file, port } = await proxyConfig(origin, manager(name), clusters)
    entrants.push({ name, port, ...(await startOn(port, [...GATEWAY_CORE, ...launcher({ file }).command])) })
  }
  entrants.push(...(await others(origin)))
  for (const { port } of entrants) {
    await (await fetch(`http://127.0.0.1:${port}/`)).text()
    await load(port)
  }
  if (cached) await origin.stop()
  await contest(title, { target, unit: 'requests', entrants, load, more: (port) => latencyAtRate(port, request) })
  await origin.stop()
}

const withFilter = (make: (name: string) => object) => (name: string) => ({ filters: [make(name)] })

const service = { server_uri: { uri: 'auth', cluster: 'auth', timeout: '2s' }, path_prefix: '/check' }
const checked = {
  clusters: ['auth'],
  locations: 'location /check { return 200; }',
  headers: ['authorization: Bearer a'],
}

export const HTTP_WORKLOADS = {
  proxy: () => race('Plain proxying', 1.1, { others: otherProxies }),

  routes: () =>
    race('The last of 2,000 prefix routes', 2, {
      manager: () => ({ routes: Array.from({ length: 2000 }, (_, i) => route(`/service-${i}/`, 'origin')) }),
      path: '/service-1999/a',
    }),

  memory: () => race('Cache hits in memory', 1.4, { cached: true, manager: withFilter(() => memoryCache()) }),

  disk: () =>
    race('Cache hits on disk', 1.2, {
      cached: true,
      manager: withFilter(() => diskCache(mkdtempSync(join(folder, 'cache-')))),
    }),

  authz: () => race('An HTTP check', 1.1, { ...checked, manager: withFilter(() => httpAuthz(service)) }),

  // Envoy has no such option, and makes every check.
  decisions: () =>
    race('The same with decision caching', 1.7, {
      ...checked,
      manager: withFilter((name) =>
        httpAuthz(service, name === 'Postern' && { postern: { decision_cache: { ttl: '10s' } } }),
      ),
    }),

  sigv4: () => race('SigV4', 1, { manager: withFilter(() => signing()) }),

  gunzip() {
    const words = Array.from(noise(20_000), (byte, i) => `${['<li>', 'item', 'price', '</li>\n'][i % 4]} ${byte}`)
    writeFileSync(join(folder, 'page.gz'), gzipSync(words.join('').slice(0, 65_536)))
    const location = `location / { root ${folder}; try_files /page.gz =404; add_header content-encoding gzip; }`
    return race('gunzip of 64 KiB', 1, { location, manager: withFilter(() => decompressor('gzip')) })
  },
}

import { type Context, Hono } from 'hono'
import type { Gateway } from '../gateway/gateway.ts'
import type { Stat } from '../telemetry/stats.ts'
import { plainText, prometheusText } from '../telemetry/stats-text.ts'
import { clustersText } from './clusters.ts'
import { configDump } from './config-dump.ts'
import { purge } from './purge.ts'

const PAGES = {
  '/ready': 'whether the gateway is serving',
  '/stats': 'counters and gauges',
  '/stats/prometheus': "the same with histograms, in Prometheus's format",
  '/clusters': 'each host, with its health and counters',
  '/config_dump': 'the config in its full form, without secrets',
  '/cache/purge': 'POST with ?url=, ?prefix= or ?tag= to remove entries',
}

/** The admin pages. `gatewayFor` takes the runtime's `env`. */
export function createAdmin(gatewayFor: (env: unknown) => Gateway, isReady: () => boolean): Hono {
  const app = new Hono()
  const index = Object.entries(PAGES)
    .map(([path, purpose]) => `${path.padEnd(20)}${purpose}\n`)
    .join('')
  const stats = (c: Context) => {
    const { all } = gatewayFor(c.env).stats
    for (const stat of all.values()) stat.refresh?.()
    const isUsed = ({ value, counts }: Stat): boolean => value !== 0 || counts.some(Boolean)
    return c.req.query('usedonly') === undefined ? all : new Map([...all].filter(([, stat]) => isUsed(stat)))
  }
  const prometheus = (c: Context): Response =>
    c.text(prometheusText(stats(c)), 200, { 'content-type': 'text/plain; version=0.0.4; charset=UTF-8' })

  app.post('/cache/purge', (c) => purge(c, gatewayFor(c.env).caches))
  app.use(async (c, next) => {
    c.header('x-content-type-options', 'nosniff')
    c.header('cache-control', 'no-store')
    const parameter = Object.keys(c.req.query()).find((name) => name !== 'usedonly' || !c.req.path.includes('/stats'))
    return parameter === undefined
      ? next()
      : c.text(`the parameter ${JSON.stringify(parameter)} is not supported\n`, 400)
  })
  app.get('/', (c) => c.text(index))
  app.get('/ready', (c) => (isReady() ? c.text('LIVE\n') : c.text('INITIALIZING\n', 503)))
  app.get('/stats', (c) => c.text(plainText(stats(c))))
  app.get('/stats/prometheus', prometheus)
  app.get('/clusters', (c) => c.text(clustersText(gatewayFor(c.env).clusters.values())))
  app.get('/config_dump', (c) =>
    c.body(`${JSON.stringify(configDump(gatewayFor(c.env).config), null, 1)}\n`, 200, {
      'content-type': 'application/json',
    }),
  )
  app.notFound((c) => c.text(`no such page\n\n${index}`, 404))
  return app
}

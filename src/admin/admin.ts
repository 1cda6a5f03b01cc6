import { Hono } from 'hono'
import type { Gateway } from '../gateway/gateway.ts'
import { clustersText } from './clusters.ts'
import { configDump } from './config-dump.ts'
import { purge } from './purge.ts'
import { STATS_PARAMETERS, statsPage } from './stats.ts'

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
  app.post('/cache/purge', (c) => purge(c, gatewayFor(c.env).caches))
  app.use(async (c, next) => {
    c.header('x-content-type-options', 'nosniff')
    c.header('cache-control', 'no-store')
    const known = c.req.path.includes('/stats') ? STATS_PARAMETERS : []
    const parameter = Object.keys(c.req.query()).find((name) => !known.includes(name))
    return parameter === undefined
      ? next()
      : c.text(`the parameter ${JSON.stringify(parameter)} is not supported\n`, 400)
  })
  app.get('/', (c) => c.text(index))
  app.get('/ready', (c) => (isReady() ? c.text('LIVE\n') : c.text('INITIALIZING\n', 503)))
  app.get('/stats', (c) => statsPage(c, gatewayFor(c.env).stats, c.req.query('format') ?? 'text'))
  app.get('/stats/prometheus', (c) => statsPage(c, gatewayFor(c.env).stats, 'prometheus'))
  app.get('/clusters', (c) => c.text(clustersText(gatewayFor(c.env).clusters.values())))
  app.get('/config_dump', (c) =>
    c.body(`${JSON.stringify(configDump(gatewayFor(c.env).config), null, 1)}\n`, 200, {
      'content-type': 'application/json',
    }),
  )
  app.notFound((c) => c.text(`no such page\n\n${index}`, 404))
  return app
}

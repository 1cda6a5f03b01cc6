import { type Context, Hono } from 'hono'
import { messageOf } from '../telemetry/logger.ts'
import { type Access, guard } from './access.ts'
import type { AdminBackend } from './backend.ts'
import { modifyRuntime, purge } from './changes.ts'
import { clustersText, mergeClusters } from './clusters.ts'
import { PAGE } from './generated.js'
import { liveView } from './live.ts'
import { mergePages } from './scraper-pages.ts'
import { listenersPage, serverInfo } from './server-info.ts'
import { allStats, STATS_PARAMETERS, statsPage } from './stats.ts'
import type { View } from './view.ts'

interface Page {
  purpose: string
  /** The parameters that it takes. A page that changes something checks its own. */
  takes?: string[]
  changes?: true
  /** `view` is any one worker. */
  serve(c: Context, backend: AdminBackend, view: View): Response | Promise<Response>
}

const indented = (c: Context, value: unknown): Response =>
  c.body(`${JSON.stringify(value, null, 1)}\n`, 200, { 'content-type': 'application/json' })

const clustersOf = async (backend: AdminBackend) =>
  mergeClusters(await Promise.all(backend.views().map((view) => view.clusters())))

async function explain(c: Context, view: View): Promise<Response> {
  const { method = 'GET', url = '', listener } = c.req.query()
  try {
    return c.json(await view.explain({ method, url, listener, headers: c.req.queries('header') ?? [] }))
  } catch (error) {
    return c.text(`${messageOf(error)}\n`, 400)
  }
}

const PAGES: Record<string, Page> = {
  '/stats': {
    purpose: 'counters and gauges',
    takes: STATS_PARAMETERS,
    serve: (c, backend) => statsPage(c, backend, c.req.query('format') ?? 'text'),
  },
  '/stats/prometheus': {
    purpose: "the same with histograms, in Prometheus's format",
    takes: ['usedonly', 'filter'],
    serve: (c, backend) => statsPage(c, backend, 'prometheus'),
  },
  '/clusters': {
    purpose: 'each host, with its health and counters',
    serve: async (c, backend) => c.text(clustersText(await clustersOf(backend))),
  },
  '/listeners': {
    purpose: 'each listener, with its address',
    takes: ['format'],
    serve: async (c, backend, view) => listenersPage(c, backend.server(), (await view.identity()).listeners),
  },
  '/routes': {
    purpose: 'each route, with its filters',
    takes: ['filter'],
    serve: async (c, _, view) => c.json(await view.routes(c.req.query('filter') ?? '')),
  },
  '/explain': {
    purpose: 'where a request would go',
    takes: ['method', 'url', 'header', 'listener'],
    serve: (c, _, view) => explain(c, view),
  },
  '/scraper/pages': {
    purpose: "the scraper cache's newest pages, by part of a URL or GID",
    takes: ['search'],
    serve: async (c, backend) =>
      c.json(
        mergePages(
          await Promise.all(backend.views().map((view, i) => view.pages(c.req.query('search') ?? '', i === 0))),
        ),
      ),
  },
  '/config_dump': {
    purpose: 'the config in its full form, without secrets',
    serve: async (c, _, view) => indented(c, await view.configDump()),
  },
  '/server_info': {
    purpose: 'the version, the state and the workers',
    serve: async (c, backend, view) => indented(c, serverInfo(backend.server(), (await view.identity()).node)),
  },
  '/runtime': { purpose: 'runtime keys, by layer', serve: async (c, _, view) => indented(c, await view.runtime()) },
  '/live': {
    purpose: 'the totals that the front page draws',
    serve: async (c, backend) => c.json(liveView(await allStats(backend), await clustersOf(backend), backend.server())),
  },
  '/runtime_modify': { purpose: 'POST with ?key=value to set runtime keys', changes: true, serve: modifyRuntime },
  '/cache/purge': { purpose: 'POST with ?url=, ?prefix= or ?tag= to remove entries', changes: true, serve: purge },
}

const HELP = Object.entries({ '/ready': { purpose: 'whether the gateway is serving' }, ...PAGES } as Record<
  string,
  Pick<Page, 'purpose' | 'takes'>
>)
  .map(([path, { purpose, takes }]) => `${path.padEnd(20)}${purpose}${takes ? ` (?${takes.join(', ?')})` : ''}\n`)
  .join('')

/** It holds no data, so it is served without the token too, and then asks for it. */
function frontPage(c: Context): Response {
  const nonce = crypto.randomUUID()
  const policy = `default-src 'none'; script-src 'nonce-${nonce}'; style-src 'nonce-${nonce}'; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'`
  c.header('content-security-policy', policy)
  const code = `<style nonce="${nonce}">${PAGE.style}</style><script type="module" nonce="${nonce}">${PAGE.script}</script></head>`
  return c.html(PAGE.markup.replace('</head>', () => code))
}

function serve(
  c: Context,
  { takes = [], changes, serve: own }: Page,
  backend: AdminBackend,
): Response | Promise<Response> {
  const methods = changes ? ['POST'] : ['GET', 'HEAD']
  if (!methods.includes(c.req.method))
    return c.text(`this page takes ${methods[0]}\n`, 405, { allow: methods.join(', ') })
  const stray = changes ? undefined : Object.keys(c.req.query()).find((name) => !takes.includes(name))
  if (stray !== undefined) return c.text(`the parameter ${JSON.stringify(stray)} is not supported\n`, 400)
  const [view] = backend.views()
  return view ? own(c, backend, view) : c.text('no worker is running\n', 503)
}

/** The admin pages. `backendFor` takes the runtime's `env`. */
export function createAdmin(backendFor: (env: unknown) => AdminBackend, access: Access = {}): Hono {
  const app = new Hono()
  app.use(async (c, next) => {
    c.header('x-content-type-options', 'nosniff')
    c.header('cache-control', 'no-store')
    await next()
  })
  app.get('/ready', (c) => {
    const { state } = backendFor(c.env).server()
    return c.text(`${state}\n`, state === 'LIVE' ? 200 : 503)
  })
  app.use(
    guard(access, (c) => (c.req.path === '/' ? frontPage(c) : c.text('this needs `Authorization: Bearer TOKEN`\n'))),
  )
  app.get('/', frontPage)
  app.get('/help', (c) => c.text(HELP))
  for (const [path, page] of Object.entries(PAGES)) app.all(path, (c) => serve(c, page, backendFor(c.env)))
  app.notFound((c) => c.text(`no such page\n\n${HELP}`, 404))
  app.onError((error, c) => c.text(`${messageOf(error)}\n`, 503))
  return app
}

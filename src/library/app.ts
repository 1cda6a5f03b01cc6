import type { Context } from 'hono'
import { Hono } from 'hono'
import { adminTokenOf } from '../admin/access.ts'
import { createAdmin } from '../admin/admin.ts'
import { type AdminBackend, backendOf } from '../admin/backend.ts'
import type { Purge } from '../cache/caches.ts'
import { formatProblem } from '../config/problems.ts'
import { Gateway } from '../gateway/gateway.ts'
import { checkSources, type LoadedConfig } from '../gateway/load-full-form.ts'
import type { Invocation } from '../http/context.ts'
import type { Listener } from '../listener/listener.ts'
import type { Platform } from '../platform/platform.ts'
import type { ShortConfig } from '../short-form/schema.ts'
import { type Logger, type LogLevel, messageOf } from '../telemetry/logger.ts'
import { type DescribeClient, serve } from './serve.ts'

/** Envoy's bootstrap. Having no `routes` lets the compiler tell it from a short config with a mistake in it. */
export interface EnvoyConfig {
  routes?: undefined
  [field: string]: unknown
}

export type Config = ShortConfig | EnvoyConfig

export interface GatewayOptions {
  /** Which listener of an Envoy config to serve, by name; else the first. */
  listener?: string
  /** On Workers, the content of each file that the config names. */
  files?: Record<string, string | Uint8Array>
  /** The least important line to log; else `info`. */
  logLevel?: LogLevel
  /** Takes the gateway's own log in place of the console. */
  log?: Logger
  /** Whether to log the config's warnings and notices; else true. */
  notices?: boolean
  /** The clock, in milliseconds since 1970, for tests of freshness and expiry. Timeouts keep to real time. */
  now?: () => number
}

/** A Hono app. Middleware and routes that are added to it come before the gateway. */
export type GatewayApp = Hono & {
  /** The admin pages, to mount behind your own authorization. */
  admin: Hono
  /** Removes entries from every cache, and gives how many. On Workers, pass the Worker's `env`. */
  purge(what: Purge, env?: unknown): Promise<number>
  /** Stops timers, closes connections and flushes logs. */
  close(): Promise<void>
}

export interface Runtime {
  /** A Worker's secrets come with its first request, so there the gateway is built then. */
  platformFor(env: unknown): Platform
  buildAtOnce: boolean
  describeClient: DescribeClient
}

function invocationOf(c: Context): Invocation {
  try {
    return { env: c.env, executionCtx: c.executionCtx }
  } catch {
    // Hono throws where the runtime gave none.
    return { env: c.env }
  }
}

/** The request without `prefix`, if its path is under that. */
function movedFrom(prefix: string, request: Request): Request | undefined {
  if (!request.url.includes(prefix)) return undefined
  const url = new URL(request.url)
  if (!`${url.pathname}/`.startsWith(`${prefix}/`)) return undefined
  url.pathname = url.pathname.slice(prefix.length)
  return new Request(url, request)
}

function build(config: LoadedConfig, platform: Platform): Gateway {
  checkSources(config, platform.sources)
  return new Gateway(config, platform)
}

export function createApp(config: LoadedConfig, runtime: Runtime, { notices = true }: GatewayOptions): GatewayApp {
  const { platformFor, buildAtOnce, describeClient } = runtime
  const { log } = platformFor(undefined)
  for (const problem of notices ? config.problems : [])
    log(problem.severity === 'warning' ? 'warn' : 'info', formatProblem(problem))
  let gateway = buildAtOnce ? build(config, platformFor(undefined)) : undefined
  let startedAt = 0
  function gatewayFor(env: unknown): Gateway {
    gateway ??= build(config, platformFor(env))
    startedAt ||= Date.now()
    return gateway
  }
  const backendFor = (env: unknown): AdminBackend => backendOf(gatewayFor(env), env, startedAt)
  /** Null when there is no token, and so no admin path. */
  let guardedAdmin: Hono | null | undefined

  function guard({ platform }: Gateway): Hono | null {
    const token = adminTokenOf(config, platform.sources)
    return token === undefined ? null : createAdmin(backendFor, { token: () => token })
  }

  async function handle(c: Context, isBehindRoutes: boolean): Promise<Response> {
    let running: Gateway
    try {
      running = gatewayFor(c.env)
      if (!running.started) await running.start()
      if (guardedAdmin === undefined) guardedAdmin = guard(running)
    } catch (error) {
      log('error', `the gateway cannot start: ${messageOf(error)}`)
      return c.text('the gateway cannot start; see its log', 500)
    }
    const forAdmin = guardedAdmin && movedFrom(config.bootstrap.admin.postern.path, c.req.raw)
    if (forAdmin && guardedAdmin) return guardedAdmin.fetch(forAdmin, c.env)
    return serve(
      { listener: running.listeners[0] as Listener, platform: running.platform, describeClient, isBehindRoutes },
      c.req.raw,
      invocationOf(c),
      c.req.raw.bodyUsed ? new Uint8Array(await c.req.arrayBuffer()) : undefined,
    )
  }

  const app = new Hono()
  app.notFound((c) => handle(c, app.routes.length > 1))
  // `route()` mounts an app by copying this list. The gateway stays last in it, as it is when the app serves alone.
  const { routes } = app
  routes.push({ method: 'ALL', basePath: '/', path: '/*', handler: (c: Context) => handle(c, true) })
  routes.push = (...added) => {
    routes.splice(-1, 0, ...added)
    return routes.length
  }
  async function purge(what: Purge, env?: unknown): Promise<number> {
    const running = gatewayFor(env)
    if (!running.started) await running.start()
    return running.caches.purge(what, { env })
  }
  return Object.assign(app, { admin: createAdmin(backendFor), purge, close: async () => gateway?.close() })
}

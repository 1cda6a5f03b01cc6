// Who may use the admin pages.
import type { Context, MiddlewareHandler } from 'hono'
import { timingSafeEqual } from 'hono/utils/buffer'
import { readText, type Sources } from '../config/data-source.ts'
import { isIp, withoutPort } from '../config/hosts.ts'
import type { LoadedConfig } from '../gateway/load-full-form.ts'

export interface Access {
  token?(env: unknown): string | undefined
  isOnLoopback?: boolean
}

export function adminTokenOf({ bootstrap }: LoadedConfig, sources: Sources): string | undefined {
  const { token: source } = bootstrap.admin.postern
  const token = (source ? readText(source, sources) : sources.variable('POSTERN_ADMIN_TOKEN'))?.trim()
  if ((source || token) && !/^[\x21-\x7e]+$/.test(token ?? ''))
    throw new Error('the admin token must be one word of printable ASCII')
  return token || undefined
}

/** Any web page can make a browser post to localhost. */
function isFromAnotherSite({ req }: Context): boolean {
  const [site, origin] = [req.header('sec-fetch-site'), req.header('origin')]
  if (site !== undefined) return site !== 'same-origin' && site !== 'none'
  return origin !== undefined && origin.replace(/^https?:\/\//, '') !== new URL(req.url).host
}

/** A site can point its own name at this machine, and its pages are then of the same origin. */
function mayBeRebound({ req }: Context, isOnLoopback: boolean): boolean {
  const host = withoutPort(new URL(req.url).host).replace(/^\[(.*)\]$/, '$1')
  if (isIp(host) || host === 'localhost') return false
  return req.method === 'POST' ? req.header('origin') !== undefined : isOnLoopback && !req.path.startsWith('/stats')
}

/** `whenLocked` gives the reply to a request without the token. */
export const guard =
  ({ token, isOnLoopback }: Access, whenLocked: (c: Context) => Response | Promise<Response>): MiddlewareHandler =>
  async (c, next) => {
    if (c.req.method === 'POST' && isFromAnotherSite(c))
      return c.text("another site's page may not make changes\n", 403)
    const wanted = token?.(c.env)
    if (wanted === undefined) {
      const isRefused = isOnLoopback !== undefined && mayBeRebound(c, isOnLoopback)
      return isRefused ? c.text('without a token, use an IP address or localhost as the host\n', 403) : next()
    }
    const given = /^bearer +(.*)$/i.exec(c.req.header('authorization') ?? '')?.[1]
    if (given !== undefined && (await timingSafeEqual(given, wanted))) return next()
    c.header('www-authenticate', 'Bearer realm="postern"')
    c.status(401)
    return whenLocked(c)
  }

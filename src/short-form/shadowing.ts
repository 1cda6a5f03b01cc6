import { isPlain, type Plain } from '../config/fields.ts'
import type { Problem } from '../config/problems.ts'

const CONDITIONS = ['path', 'regex', 'hosts', 'methods', 'headers', 'query']

/** Warns of each route that an earlier prefix always takes first. Such a route may be the one that checks access. */
export function shadowedRoutes(config: unknown): Problem[] {
  const routes = isPlain(config) && Array.isArray(config.routes) ? config.routes : []
  const open = new Map<string, number>()
  return routes.flatMap((written: unknown, i): Problem[] => {
    const route: Plain = isPlain(written) ? written : { regex: '' }
    const start = String(route.prefix ?? route.path ?? '/')
    const earlier = [...start].map((_, end) => open.get(start.slice(0, end + 1))).find((each) => each !== undefined)
    if (earlier === undefined && !CONDITIONS.some((field) => field in route)) open.set(start, i)
    if (earlier === undefined) return []
    const message = `this route is never taken, because routes[${earlier}] matches first; move it above that one`
    return [{ severity: 'warning', path: ['routes', i], message }]
  })
}

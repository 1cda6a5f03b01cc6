import type { ExecutionContext, MiddlewareHandler } from 'hono'
import { Hono } from 'hono/tiny'
import type { FetchFilter, FilterTools } from './adapt.ts'

/** The metadata namespace that holds what middleware sets with `c.set`. */
const VARIABLES = 'hono'

interface Call {
  next(request: Request): Promise<Response>
  tools: FilterTools
}

/** Runs middleware in an app of its own, whose only handler is the rest of the chain. */
export function fromMiddleware(middleware: MiddlewareHandler): FetchFilter {
  const calls = new WeakMap<Request, Call>()
  const app = new Hono<{ Variables: Record<string, unknown> }>()
  app.onError((error, c) => {
    // An HTTPException is how middleware refuses a request. Anything else is a fault.
    if (!('getResponse' in error)) throw error
    const response = error.getResponse()
    return c.newResponse(response.body, response)
  })
  app.use(async (c) => {
    const { next, tools } = calls.get(c.req.raw) as Call
    for (const [key, value] of Object.entries(tools.metadata[VARIABLES] ?? {})) c.set(key, value)
    const answer = await middleware(c, async () => {
      tools.metadata[VARIABLES] = { ...c.var }
      c.res = await next(await withBody(c.req))
    })
    if (!answer && !c.finalized) throw new Error('the middleware neither answered nor called next()')
    return c.finalized ? c.res : answer
  })
  return (request, next, tools) => {
    calls.set(request, { next, tools })
    return app.fetch(request, tools.env, tools.executionCtx as ExecutionContext)
  }
}

/** Middleware that reads the body, as a validator does, leaves it in Hono's cache. */
async function withBody(request: { raw: Request; arrayBuffer(): Promise<ArrayBuffer> }): Promise<Request> {
  if (!request.raw.bodyUsed) return request.raw
  const { url, method, headers } = request.raw
  return new Request(url, { method, headers, body: await request.arrayBuffer() })
}

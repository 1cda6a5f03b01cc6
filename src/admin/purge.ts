import type { Context } from 'hono'
import { type Caches, InvalidPurge, type Purge } from '../cache/caches.ts'
import { messageOf } from '../telemetry/logger.ts'

export async function purge(c: Context, caches: Caches): Promise<Response> {
  // Any web page can make a browser post to localhost.
  if (/^(cross|same)-site$/.test(c.req.header('sec-fetch-site') ?? ''))
    return c.text('another site may not purge\n', 403)
  const asked = Object.entries(c.req.queries()).map(([name, values]) => [
    name,
    values.length === 1 ? values[0] : values,
  ])
  try {
    return c.json({ purged: await caches.purge(Object.fromEntries(asked) as Purge, { env: c.env }) })
  } catch (error) {
    return c.text(`${messageOf(error)}\n`, error instanceof InvalidPurge ? 400 : 503)
  }
}

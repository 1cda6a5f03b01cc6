// The pages that change something. Each reaches every worker.
import type { Context } from 'hono'
import type { Purge } from '../cache/caches.ts'
import type { AdminBackend } from './backend.ts'

const MAX_FORM_BYTES = 64 * 1024
const MAX_OVERRIDES = 1024
const MAX_OVERRIDE_LENGTH = 1024

export async function purge(c: Context, backend: AdminBackend): Promise<Response> {
  const asked = Object.entries(c.req.queries()).map(([name, values]) => [
    name,
    values.length === 1 ? values[0] : values,
  ])
  const purges = backend.views(true).map((view) => view.purge(Object.fromEntries(asked) as Purge))
  await Promise.allSettled(purges)
  const outcomes = await Promise.all(purges)
  const fault = outcomes.find((each) => typeof each === 'string')
  return fault
    ? c.text(`${fault}\n`, 400)
    : c.json({ purged: outcomes.reduce((sum: number, count) => sum + Number(count), 0) })
}

export async function modifyRuntime(c: Context, { overrides, views }: AdminBackend): Promise<Response> {
  const length = Number(c.req.header('content-length') ?? 0)
  if (length > MAX_FORM_BYTES || c.req.header('transfer-encoding'))
    return c.text(`a form must state its length, of up to ${MAX_FORM_BYTES} bytes\n`, 413)
  const changes = [...new URL(c.req.url).searchParams, ...new URLSearchParams(length ? await c.req.text() : '')]
  if (changes.length === 0)
    return c.text('usage: /runtime_modify?key1=value1&key2=value2; an empty value removes one\n', 400)
  const added = changes.filter(([key, value]) => value && !overrides.has(key))
  if (
    overrides.size + added.length > MAX_OVERRIDES ||
    changes.flat().some(({ length }) => length > MAX_OVERRIDE_LENGTH)
  )
    return c.text(
      `there may be ${MAX_OVERRIDES} overrides, with keys and values of up to ${MAX_OVERRIDE_LENGTH} characters\n`,
      400,
    )
  for (const [key, value] of changes) {
    if (value) overrides.set(key, value)
    else overrides.delete(key)
  }
  const [unread = []] = await Promise.all(views(true).map((view) => view.modifyRuntime(changes)))
  return c.text(`OK\n${unread.map((key) => `nothing in this config reads ${JSON.stringify(key)}\n`).join('')}`)
}

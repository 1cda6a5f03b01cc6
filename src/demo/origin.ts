import { Hono } from 'hono'
import { streamText } from 'hono/streaming'

/** What the demo's gateway stands in front of. It runs in the same process, so the demo needs no network. */
export const origin = new Hono()
  .get('/hello', (c) => c.text('Hello from the origin.\n'))
  .all('/echo/*', async (c) => {
    const { pathname, search } = new URL(c.req.url)
    const seen = { method: c.req.method, target: pathname + search, headers: c.req.header() }
    return c.body(`${JSON.stringify(seen, null, 2)}\n`, 200, { 'content-type': 'application/json' })
  })
  .get('/stream', (c) =>
    streamText(c, async (stream) => {
      for (let count = 1; count <= 5; count++) {
        await stream.writeln(`line ${count}`)
        await stream.sleep(200)
      }
    }),
  )
  .get('/slow', async (c) => {
    await new Promise((done) => setTimeout(done, 2000))
    return c.text('Too late.\n')
  })
  .get('/cached', (c) => c.text(`Made at ${new Date().toISOString()}.\n`, 200, { 'cache-control': 'max-age=10' }))
  .get('/scraped', (c) => c.text(`Made at ${new Date().toISOString()}.\n`, 200, { 'cache-control': 'no-store' }))
  .get('/zipped', (c) => {
    const zipped = new Blob(['The origin sent this as gzip.\n']).stream().pipeThrough(new CompressionStream('gzip'))
    return c.body(zipped, 200, { 'content-encoding': 'gzip' })
  })
  .get('/trickle', (c) => c.text(`${'.'.repeat(79)}\n`.repeat(30)))
  .get('/private', (c) => c.text('You showed the token.\n'))

/** Stands in for Lambda's Invoke API, with a function that answers with its event. */
export const lambdaService = new Hono().post('/2015-03-31/functions/:arn/invocations', async (c) =>
  c.json({ status_code: 200, body: `${JSON.stringify(await c.req.json(), null, 2)}\n` }),
)

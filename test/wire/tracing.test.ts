import { expect, test } from 'vitest'
import { header } from '../parity/kit/http.ts'
import { eventually } from '../parity/kit/process.ts'
import { repeat } from '../parity/kit/views.ts'
import { origin, serveShort, textOf } from '../support/postern.ts'

const TRACE = '4bf92f3577b34da6a3ce929d0e0e4736'

test('the short form follows a sampled parent, masks the URL, and exports what is left when it stops', async () => {
  const [site, collector] = [await origin(), await origin()]
  const tracing = { url: collector.url, random_sampling: 0, headers: { 'x-key': 'k' } }
  const gateway = await serveShort({
    tracing,
    routes: [{ to: site.url, response_headers: { 'x-trace': '%TRACE_ID%' } }],
  })
  await fetch(`${gateway.url}/unsampled`)
  const reply = await fetch(`${gateway.url}/sampled?token=hush`, {
    headers: { traceparent: `00-${TRACE}-00f067aa0ba902b7-01` },
  })
  expect([await reply.text(), reply.headers.get('x-trace')]).toEqual(['origin', TRACE])
  expect(site.seen.map((request) => header(request, 'traceparent').slice(-2))).toEqual(['00', '01'])
  process.kill(gateway.pid, 'SIGTERM')
  await gateway.exited
  const [call] = collector.seen
  expect([call.target, header(call, 'x-key')]).toEqual(['/v1/traces', 'k'])
  expect(String(call.body)).toContain('/sampled?token=[redacted]')
  expect(String(call.body)).not.toMatch(/hush|unsampled/)
})

test('a collector that hangs holds up no request, and the spans that wait for it have a limit', async () => {
  const collector = await origin(() => {})
  const { url, adminUrl } = await serveShort({ tracing: collector.url, routes: [{ respond: 'ok' }] })
  expect(new Set(await repeat(1100, () => textOf(url)))).toEqual(new Set(['ok']))
  expect(await textOf(`${adminUrl}/stats`)).toMatch(/spans_dropped: [1-9]/)
})

test('a collector that fails is logged once, and used again when it is back', async () => {
  let status = 503
  const collector = await origin((_, response) => response.writeHead(status).end())
  const { url, adminUrl, output } = await serveShort({ tracing: collector.url, routes: [{ respond: 'ok' }] })
  await eventually(async () => (await textOf(url)) && collector.seen.length >= 2)
  status = 200
  await eventually(async () => (await textOf(url)) && /spans_sent: [1-9]/.test(await textOf(`${adminUrl}/stats`)))
  expect(output().match(/spans are dropped/g)).toHaveLength(1)
})

// The short form's fields, on real sockets.
import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { tlsFile } from '../parity/kit/config.ts'
import { header, keyPair, requestBytes, sendBytes } from '../parity/kit/http.ts'
import { eventually, freePort } from '../parity/kit/process.ts'
import { repeat, tally } from '../parity/kit/views.ts'
import { origin, serveShort, textOf } from '../support/postern.ts'

const named = (name) => origin((_, response) => response.end(name))

test("the upstream gets its own Host, and the client's claims are not believed", async () => {
  const upstream = await origin()
  const gateway = await serveShort({
    routes: [{ path: '/kept', to: upstream.url, preserve_host: true }, { to: `${upstream.url}/base/` }],
  })
  await sendBytes(gateway.port, requestBytes('GET /a//b?c', { 'x-forwarded-host': 'evil.test' }))
  await sendBytes(gateway.port, requestBytes('GET /kept'))
  expect(upstream.seen.map((sent) => [sent.target, header(sent, 'host'), header(sent, 'x-forwarded-host')])).toEqual([
    ['/base/a/b?c', `127.0.0.1:${upstream.port}`, 'example.test'],
    ['/kept', 'example.test', undefined],
  ])
})

test('weights, hashing, retries, health checks and mirrors', async () => {
  const [a, b, copy] = [await named('a'), await named('b'), await origin()]
  const sick = await origin((_, response) => response.writeHead(500).end('sick'))
  const dead = `http://127.0.0.1:${await freePort()}`
  const gateway = await serveShort({
    routes: [
      { path: '/weighted', to: [{ url: a.url, weight: 3 }, b.url] },
      { path: '/hashed', to: [a.url, b.url], hash_on: 'query:user' },
      { path: '/retried', to: [dead, b.url], retry: { num_retries: 1 } },
      { path: '/checked', to: [sick.url, { url: b.url, priority: 1 }], health_check: '/up' },
      { path: '/mirrored', to: a.url, mirror: copy.url },
    ],
  })
  const spread = async (path) => tally(await repeat(8, () => textOf(gateway.url + path)))
  expect(await spread('/weighted')).toEqual({ a: 6, b: 2 })
  expect(Object.values(await spread('/hashed?user=7'))).toEqual([8])
  expect(await spread('/retried')).toEqual({ b: 8 })
  expect(await spread('/checked')).toEqual({ b: 8 })
  expect(await textOf(`${gateway.url}/mirrored`, { method: 'POST', body: 'twice' })).toBe('a')
  expect(String((await eventually(() => copy.seen[0])).body)).toBe('twice')
})

test('an HTTPS upstream is verified', async () => {
  const upstream = await origin(undefined, { secure: keyPair('server') })
  const to = `https://localhost:${upstream.port}`
  const gateway = await serveShort({ routes: [{ path: '/trusted', to, ca: tlsFile('ca.pem') }, { to }] })
  expect(await textOf(`${gateway.url}/trusted`)).toBe('origin')
  expect(await textOf(gateway.url)).toContain('transport failure reason: TLS')
  expect(upstream.seen).toHaveLength(1)
})

test('a TLS listener with a client CA lets in only its holders', async () => {
  const tls = { cert: tlsFile('server.pem'), key: { environment_variable: 'KEY' }, client_ca: tlsFile('ca.pem') }
  const env = { KEY: readFileSync(tlsFile('server.key'), 'utf8') }
  const { port } = await serveShort({ tls, routes: [{ respond: 'in' }] }, { env })
  const statusFor = async (secure) => (await sendBytes(port, requestBytes('GET /'), { secure })).status
  expect(await Promise.all([keyPair('client'), keyPair('stranger'), {}].map(statusFor))).toEqual([200, 0, 0])
})

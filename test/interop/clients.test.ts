// curl and h2load, through the gateway to nginx.
import { expect, test } from 'vitest'
import { tlsFile } from '../parity/kit/config.ts'
import { startNginx } from '../parity/kit/nginx.ts'
import { folderWith, origin, owned, run, serveShort } from '../support/postern.ts'

async function inFrontOfNginx(config) {
  const nginx = owned(await startNginx(folderWith(), 'location / { return 200 "nginx saw $request_uri"; }'))
  return serveShort({ ...config, routes: [{ to: `http://127.0.0.1:${nginx.port}` }] })
}
const TLS = { tls: { cert: tlsFile('server.pem'), key: tlsFile('server.key') } }

test.for([
  ['http', '--http1.1', '1.1'],
  ['http', '--http2', '1.1'],
  ['http', '--http2-prior-knowledge', '2'],
  ['https', '--http1.1', '1.1'],
  ['https', '--http2', '2'],
])('curl on %s with %s', async ([scheme, flag, version]) => {
  const { port } = await inFrontOfNginx(scheme === 'https' ? TLS : {})
  const options = ['-4sS', flag, '--cacert', tlsFile('ca.pem'), '-w', ' over %{http_version}']
  const { stdout } = await run(['curl', ...options, `${scheme}://localhost:${port}/a?b`])
  expect(stdout).toBe(`nginx saw /a?b over ${version}`)
})

test.for(['--http1.1', '--http2-prior-knowledge'])('curl uploads 8 MB with %s', async (flag) => {
  const upstream = await origin(({ body }, response) => response.end(String(body.length)))
  const { url } = await serveShort({ routes: [{ to: upstream.url }] })
  const cwd = folderWith({ upload: Buffer.alloc(8_000_000) })
  expect((await run(['curl', '-sS', flag, '-T', 'upload', `${url}/`], { cwd })).stdout).toBe('8000000')
})

test.for([
  ['http', '--h1'],
  ['http', '-m32'],
  ['https', '-m32'],
])('h2load on %s with %s', async ([scheme, flag]) => {
  const { port } = await inFrontOfNginx(scheme === 'https' ? TLS : {})
  const { stdout } = await run(['h2load', '-n5000', '-c8', flag, `${scheme}://127.0.0.1:${port}/`])
  expect(stdout).toContain('status codes: 5000 2xx')
})

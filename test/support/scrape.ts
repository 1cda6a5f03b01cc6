// The scraper's proxy, a client of it, and another proxy to stand behind it.
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import http from 'node:http'
import https from 'node:https'
import net from 'node:net'
import { join } from 'node:path'
import tls from 'node:tls'
import { LOOPBACK, tlsFile } from '../parity/kit/config.ts'
import { listen } from '../parity/kit/http.ts'
import { POSTERN } from '../parity/kit/launchers.ts'
import { freePort, startProcess } from '../parity/kit/process.ts'
import { folderWith, owned, postern } from './postern.ts'

export const basic = (credentials) => `Basic ${btoa(credentials)}`

export async function startScrape(
  flags = [],
  { folder = folderWith(), env = { NODE_EXTRA_CA_CERTS: tlsFile('ca.pem') }, port } = {},
) {
  port ??= await freePort()
  const command = [...POSTERN, 'scrape', '--port', String(port), '--data-dir', folder, ...flags]
  const running = owned(await startProcess(command, { env, isReady: (output) => output.includes('scraper.js') }))
  const caPath = join(folder, 'ca.pem')

  async function connect(path, headers) {
    const [response, socket] = await once(
      http.request({ host: LOOPBACK, port, method: 'CONNECT', path, headers }).end(),
      'connect',
    )
    return { status: response.statusCode, headers: response.headers, socket }
  }

  /** HTTPS goes through a tunnel, and is checked against the proxy's CA. `credentials` are for the proxy. */
  async function get(url, { method, headers, body, credentials } = {}) {
    const { protocol, host, hostname, port: to, pathname, search } = new URL(url)
    const forProxy = credentials && { 'proxy-authorization': basic(credentials) }
    let options = { host: LOOPBACK, port, path: url, agent: false, headers: { host, ...forProxy, ...headers } }
    if (protocol === 'https:') {
      const { socket, ...tunnel } = await connect(`${hostname}:${to || 443}`, forProxy)
      if (tunnel.status !== 200) return socket.destroy() && tunnel
      const createConnection = () => tls.connect({ socket, host: hostname, ca: readFileSync(caPath) })
      options = { createConnection, path: pathname + search, headers: { host, ...headers } }
    }
    const [response] = await once(http.request({ ...options, method }).end(body), 'response')
    const bytes = Buffer.concat(await response.toArray())
    return {
      status: response.statusCode,
      headers: response.headers,
      gid: response.headers['x-dh-gid'],
      bytes,
      body: String(bytes),
    }
  }
  const cli = (...words) => postern(['scrape', ...words, '--data-dir', folder])
  return { ...running, port, url: `http://${LOOPBACK}:${port}`, folder, caPath, connect, get, cli }
}

/** Knows only the host `example.test`, which is on loopback. So no name is ever looked up. */
export async function upstreamProxy(credentials, secure) {
  const seen = []
  function refusalOf({ method, url, headers }, { hostname }) {
    seen.push(`${method} ${url}`)
    if (credentials && headers['proxy-authorization'] !== basic(credentials)) return 407
    return hostname === 'example.test' ? 0 : 403
  }
  const server = (secure ? https : http).createServer({ ...secure }, (request, response) => {
    const url = new URL(request.url)
    const refusal = refusalOf(request, url)
    if (refusal) return response.writeHead(refusal).end()
    const { 'proxy-authorization': _, ...headers } = request.headers
    const onward = http.request(
      { host: LOOPBACK, port: url.port, path: url.pathname, headers, agent: false },
      (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
    )
    request.pipe(onward)
  })
  server.on('connect', (request, socket) => {
    const url = new URL(`http://${request.url}`)
    const refusal = refusalOf(request, url)
    socket.on('error', () => {})
    if (refusal) return socket.end(`HTTP/1.1 ${refusal} No\r\n\r\n`)
    const onward = net.connect(url.port, LOOPBACK, () => socket.write('HTTP/1.1 200 OK\r\n\r\n'))
    socket.pipe(onward.on('error', () => socket.destroy())).pipe(socket)
  })
  return { ...owned(await listen(server)), seen }
}

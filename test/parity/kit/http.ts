// A byte-level HTTP/1.1 client, an HTTP/2 client, and an origin that notes what reaches it.
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import http from 'node:http'
import http2 from 'node:http2'
import https from 'node:https'
import net from 'node:net'
import tls from 'node:tls'
import { LOOPBACK, tlsFile } from './config.ts'

const pairs = (flat) => flat.flatMap((name, i) => (i % 2 ? [] : [[name.toLowerCase(), flat[i + 1]]]))
const headerLines = (lines) =>
  lines.map((line) => /^([^:]*):\s*(.*)$/.exec(line)).map(([, name, value]) => [name.toLowerCase(), value])
export const header = (message, name) =>
  message.headers
    .filter(([key]) => key === name)
    .map(([, value]) => value)
    .join(', ') || undefined

/** Short printable bodies as they are; others by length and hash. */
export function show(body) {
  const text = body.toString('latin1')
  if (text.length <= 200 && /^[\x20-\x7e\n]*$/.test(text)) return text
  return `<${body.length} bytes, sha1 ${createHash('sha1').update(body).digest('hex').slice(0, 12)}>`
}

function parseChunks(bytes) {
  const chunks = []
  for (let at = 0; ; ) {
    const lineEnd = bytes.indexOf('\r\n', at)
    const size = lineEnd < 0 ? NaN : parseInt(bytes.toString('latin1', at, lineEnd), 16)
    const end = size === 0 ? bytes.indexOf('\r\n\r\n', lineEnd) : -1
    if (end >= 0) {
      const trailers = headerLines(bytes.toString('latin1', lineEnd, end).split('\r\n').filter(Boolean))
      return { body: Buffer.concat(chunks), trailers, whole: true }
    }
    if (!(size > 0) || lineEnd + size + 4 > bytes.length) return { body: Buffer.concat(chunks), whole: false }
    chunks.push(bytes.subarray(lineEnd + 2, lineEnd + 2 + size))
    at = lineEnd + size + 4
  }
}

function parseResponse(bytes, { bodiless, closed }) {
  const headEnd = bytes.indexOf('\r\n\r\n')
  if (headEnd < 0) return { status: 0, headers: [], body: Buffer.alloc(0), whole: false }
  const [statusLine, ...lines] = bytes.toString('latin1', 0, headEnd).split('\r\n')
  const head = { status: Number(statusLine.split(' ')[1]), headers: headerLines(lines) }
  const rest = bytes.subarray(headEnd + 4)
  if (head.status >= 100 && head.status < 200 && head.status !== 101) return parseResponse(rest, { bodiless, closed })
  if (bodiless || [101, 204, 304].includes(head.status)) return { ...head, body: Buffer.alloc(0), whole: true }
  if (header(head, 'transfer-encoding')) return { ...head, ...parseChunks(rest) }
  const length = header(head, 'content-length')
  return { ...head, body: rest, whole: length === undefined ? closed : rest.length >= Number(length) }
}

/** Writes `bytes` as they are and reads one response. `whole` is false when it was cut short. */
export function sendBytes(port, bytes, { timeout = 8000, secure, from } = {}) {
  return new Promise((done) => {
    const bodiless = bytes.toString('latin1', 0, 5) === 'HEAD '
    const address = { port, host: LOOPBACK, localAddress: from }
    const connection = secure ? tls.connect({ ...address, rejectUnauthorized: false, ...secure }) : net.connect(address)
    const tlsFacts = {}
    connection.on('secureConnect', () => {
      tlsFacts.handshake = {
        certificate: connection.getPeerCertificate().subject.CN,
        alpn: connection.alpnProtocol,
        version: connection.getProtocol(),
      }
    })
    let received = Buffer.alloc(0)
    const settle = (closed) => {
      const response = parseResponse(received, { bodiless, closed })
      if (!response.whole && !closed) return
      connection.destroy()
      done({ ...response, ...tlsFacts })
    }
    connection.on('data', (data) => {
      received = Buffer.concat([received, data])
      settle(false)
    })
    connection
      .on('close', () => settle(true))
      .on('error', () => {})
      .setTimeout(timeout, () => (secure ? connection.destroy() : connection.resetAndDestroy()))
    connection.write(bytes)
  })
}

/** `body` is sent with a length, or chunked when it is a list. A header's value may be a list of repeats. */
export function requestBytes(line, headers = {}, body) {
  const chunked = Array.isArray(body)
  const framing = chunked
    ? { 'transfer-encoding': 'chunked' }
    : body === undefined
      ? {}
      : { 'content-length': Buffer.byteLength(body) }
  const lines = Object.entries({ host: 'example.test', ...framing, ...headers }).flatMap(([name, value]) =>
    [value].flat().map((each) => `${name}: ${each}\r\n`),
  )
  const parts = chunked
    ? [...body.flatMap((chunk) => [`${Buffer.byteLength(chunk).toString(16)}\r\n`, chunk, '\r\n']), '0\r\n\r\n']
    : [body ?? '']
  return Buffer.concat([
    Buffer.from(`${line} HTTP/1.1\r\n${lines.join('')}\r\n`, 'latin1'),
    ...parts.map((part) => Buffer.from(part)),
  ])
}

export function sendHttp2(port, headers, body) {
  return new Promise((done) => {
    const session = http2.connect(`http://${LOOPBACK}:${port}`).on('error', () => {})
    const stream = session.request({ ':authority': 'example.test', ...headers }, { endStream: body === undefined })
    const response = { status: 0, headers: [] }
    const chunks = []
    stream.on('response', (_, __, raw) => {
      response.status = Number(raw[1])
      response.headers = pairs(raw).slice(1)
    })
    stream.on('trailers', (_, __, raw) => {
      response.trailers = pairs(raw)
    })
    stream
      .on('data', (chunk) => chunks.push(chunk))
      .on('error', () => {})
      .setTimeout(8000, () => stream.close(8))
    stream.on('close', () => {
      session.destroy()
      done({ ...response, body: Buffer.concat(chunks), whole: !stream.rstCode })
    })
    if (body !== undefined) stream.end(body)
  })
}

/** Only requests that arrive whole are noted in `log` and answered. */
export async function startOrigin(name, log, reply, { h2 = false, secure, address, port } = {}) {
  const server = h2
    ? secure
      ? http2.createSecureServer({ ...secure, allowHTTP1: true })
      : http2.createServer()
    : (secure ? https : http).createServer({ maxHeaderSize: 1 << 17, ...secure })
  server.on('request', (incoming, response) => {
    const chunks = []
    incoming
      .on('error', () => {})
      .on('data', (chunk) => chunks.push(chunk))
      .on('end', () => {
        if (incoming.aborted) return
        const { method, url: target } = incoming
        const request = {
          to: name,
          method,
          target,
          headers: pairs(incoming.rawHeaders),
          trailers: pairs(incoming.rawTrailers),
          body: Buffer.concat(chunks),
        }
        const { servername, remotePort } = incoming.socket
        Object.assign(request, {
          servername,
          remotePort,
          version: incoming.httpVersion,
          peer: incoming.socket.getPeerCertificate?.().subject?.CN,
        })
        log.push(request)
        try {
          reply(request, response)
        } catch (error) {
          response.writeHead(500).end(`the test origin could not read this request: ${error.message}`)
        }
      })
  })
  return Object.assign(await listen(server, address, port), { server })
}

export const keyPair = (name) => ({
  cert: readFileSync(tlsFile(`${name}.pem`)),
  key: readFileSync(tlsFile(`${name}.key`)),
})

export async function listen(server, address = LOOPBACK, port = 0) {
  const connections = new Set()
  server.on('connection', (connection) => connections.add(connection.on('error', () => {})))
  await once(server.listen(port, address), 'listening')
  const stop = () => {
    server.close()
    for (const connection of connections) connection.destroy()
  }
  return { port: server.address().port, stop }
}

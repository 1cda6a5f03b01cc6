// TCP, UDP and DNS peers.
import dgram from 'node:dgram'
import { once } from 'node:events'
import net from 'node:net'
import { LOOPBACK } from './config.ts'
import { freePort } from './process.ts'

export async function udpServer(reply, address = LOOPBACK) {
  const socket = dgram.createSocket({ type: address.includes(':') ? 'udp6' : 'udp4', recvBufferSize: 1 << 20 })
  socket.on('message', (message, peer) => {
    for (const answer of [reply(message, peer) ?? []].flat()) socket.send(answer, peer.port, peer.address)
  })
  // Not an ephemeral port, because some tests listen for TCP on the same number.
  await once(socket.bind(await freePort(), address), 'listening')
  return { port: socket.address().port, stop: () => socket.close() }
}

/** Sends `data` and a FIN (or stays silent), and gives all that came back before the other side closed. */
export function converse(port, data, { timeout = 3000, ...options } = {}) {
  return new Promise((done) => {
    const connection = net.connect({ port, host: LOOPBACK, ...options })
    const chunks = []
    let timedOut = false
    connection.on('data', (chunk) => chunks.push(chunk)).on('error', () => {})
    connection.setTimeout(timeout, () => {
      timedOut = true
      connection.destroy()
    })
    connection.on('close', () => done({ body: Buffer.concat(chunks), timedOut }))
    if (data !== undefined) connection.end(data)
  })
}

/** One source port. `ask` gives the reply, or null when none comes. */
export function udpClient(port, { from, to = LOOPBACK } = {}) {
  const socket = dgram.createSocket(to.includes(':') ? 'udp6' : 'udp4').on('error', () => {})
  socket.bind(0, from ?? to)
  const send = (message) => socket.send(message, port, to)
  const ask = (message, timeout = 1000) => {
    send(message)
    return once(socket, 'message', { signal: AbortSignal.timeout(timeout) }).then(
      ([reply]) => reply,
      () => null,
    )
  }
  return { socket, send, ask, stop: () => socket.close() }
}

const TYPES = { A: 1, CNAME: 5, SOA: 6, MX: 15, TXT: 16, AAAA: 28, SRV: 33 }
const RCODES = ['NOERROR', 'FORMERR', 'SERVFAIL', 'NXDOMAIN', 'NOTIMP', 'REFUSED']

const u16 = (...values) => Buffer.from(values.flatMap((value) => [value >> 8, value & 255]))

export function dnsQuery(name, type, { edns } = {}) {
  const labels = name.split('.').map((part) => Buffer.from([part.length, ...Buffer.from(part)]))
  const opt = edns ? [Buffer.from([0]), u16(41, edns, 0, 0, 12, 10, 8, 1, 2, 3, 4)] : []
  return Buffer.concat([
    u16(0x1234, 0x0100, 1, 0, 0, edns ? 1 : 0),
    ...labels,
    Buffer.from([0]),
    u16(TYPES[type], 1),
    ...opt,
  ])
}

function readName(packet, start) {
  const length = packet[start]
  if (!length) return { name: '', end: start + 1 }
  if (length >= 192) return { name: readName(packet, packet.readUInt16BE(start) & 0x3fff).name, end: start + 2 }
  const rest = readName(packet, start + 1 + length)
  return {
    name: [packet.toString('latin1', start + 1, start + 1 + length), rest.name].filter(Boolean).join('.'),
    end: rest.end,
  }
}

export function dnsReply(packet) {
  if (!packet) return 'no reply'
  const question = packet.readUInt16BE(4) ? readName(packet, 12) : { name: null }
  const answers = []
  for (let i = 0, at = question.end + 4; i < packet.readUInt16BE(6); i++) {
    const { end } = readName(packet, at)
    const type = Object.keys(TYPES).find((key) => TYPES[key] === packet.readUInt16BE(end))
    at = end + 10 + packet.readUInt16BE(end + 8)
    const data = packet.subarray(end + 10, at)
    const text =
      type === 'A'
        ? data.join('.')
        : type === 'SRV'
          ? `${data.readUInt16BE(4)} ${readName(packet, end + 16).name}`
          : data.toString('hex')
    answers.push({ record: `${type} ${text}`, ttl: packet.readUInt32BE(end + 4) })
  }
  return {
    rcode: RCODES[packet[3] & 15],
    question: question.name,
    truncated: Boolean(packet[2] & 2),
    answers: answers.map(({ record }) => record).sort(),
    ttl: answers[0]?.ttl ?? null,
  }
}

/** A resolver that knows the A records in `zone`, which may change while it runs. It ignores `silent*`. */
export const resolver =
  (zone, ttl = 1) =>
  (query) => {
    const { name, end } = readName(query, 12)
    if (name.startsWith('silent')) return undefined
    const address = zone[name.toLowerCase()]
    const record =
      address && query.readUInt16BE(end) === TYPES.A
        ? [address].flat().flatMap((each) => [u16(0xc00c, 1, 1, 0, ttl, 4), Buffer.from(each.split('.'))])
        : []
    return Buffer.concat([
      query.subarray(0, 2),
      u16(address ? 0x8180 : 0x8183, 1, record.length / 2, 0, 0),
      query.subarray(12, end + 4),
      ...record,
    ])
  }

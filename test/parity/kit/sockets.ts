// A UDP server, and a name server to run on it.
import dgram from 'node:dgram'
import { once } from 'node:events'
import { LOOPBACK } from './config.ts'

export async function udpServer(reply) {
  const socket = dgram.createSocket('udp4')
  socket.on('message', (message, peer) => {
    for (const answer of [reply(message, peer) ?? []].flat()) socket.send(answer, peer.port, peer.address)
  })
  await once(socket.bind(0, LOOPBACK), 'listening')
  return { port: socket.address().port, stop: () => socket.close() }
}

const TYPE_A = 1
const u16 = (...values) => Buffer.from(values.flatMap((value) => [value >> 8, value & 255]))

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

/** A resolver that knows the A records in `zone`, which may change while it runs. */
export const resolver = (zone) => (query) => {
  const { name, end } = readName(query, 12)
  const address = zone[name.toLowerCase()]
  const record =
    address && query.readUInt16BE(end) === TYPE_A
      ? [address].flat().flatMap((each) => [u16(0xc00c, 1, 1, 0, 1, 4), Buffer.from(each.split('.'))])
      : []
  return Buffer.concat([
    query.subarray(0, 2),
    u16(address ? 0x8180 : 0x8183, 1, record.length / 2, 0, 0),
    query.subarray(12, end + 4),
    ...record,
  ])
}

// Just enough protobuf to play an envoy.service.auth.v3.Authorization server, or a collector of traces.
import { show } from './http.ts'

const varint = (n) => (n < 128 ? [n] : [(n & 127) | 128, ...varint(n >>> 7)])
export const int = (number, value) => Buffer.from([number << 3, ...varint(value)])
export function field(number, ...parts) {
  const bytes = Buffer.concat(parts.map((part) => Buffer.from(part)))
  return Buffer.concat([Buffer.from([(number << 3) | 2, ...varint(bytes.length)]), bytes])
}

/** Every value of field `number` in a message. */
export function all(message, number) {
  let at = 0
  const next = () => {
    let value = 0
    for (let scale = 1; ; scale *= 128) {
      value += (message[at] & 127) * scale
      if (!(message[at++] & 128)) return value
    }
  }
  const found = []
  while (at < message?.length) {
    const tag = next()
    const size = { 1: 8, 5: 4 }[tag & 7] ?? next()
    const value = (tag & 7) === 0 ? size : message.subarray(at, at + size)
    if (tag & 7) at += size
    if (tag >> 3 === number) found.push(value)
  }
  return found
}
export const one = (message, ...path) => path.reduce((inner, number) => all(inner, number)[0], message)
export const map = (message, number) =>
  Object.fromEntries(
    all(message, number)
      .map((entry) => [String(one(entry, 1)), String(one(entry, 2) ?? '')])
      .sort(),
  )

export function checkRequest(frame) {
  const attributes = one(frame.subarray(5), 1)
  const request = one(attributes, 4, 2)
  const text = (number) => show(one(request, number) ?? Buffer.alloc(0))
  const { 'x-request-id': _, ...headers } = map(request, 3)
  return {
    source: String(one(attributes, 1, 1, 1, 2)),
    method: text(2),
    path: text(4),
    host: text(5),
    scheme: text(6),
    protocol: text(10),
    body: text(11),
    rawBody: text(12),
    headers,
    context: map(attributes, 10),
  }
}

export const headerOption = (number, name, value, ...rest) =>
  field(number, field(1, field(1, name), field(2, value)), ...rest)
export const allow = (...parts) => Buffer.concat([field(1), field(3, ...parts)])
export const deny = (status, ...parts) =>
  Buffer.concat([field(1, int(1, 7)), field(2, ...(status ? [field(1, int(1, status))] : []), ...parts)])

export function frame(message, flags = 0) {
  const prefix = Buffer.from([flags, 0, 0, 0, 0])
  prefix.writeUInt32BE(message.length, 1)
  return Buffer.concat([prefix, Buffer.from(message)])
}

/** Sends `message`, or fails the call when it is a gRPC status code. A gRPC-Web call gets its trailers in the body. */
export function respond(response, message) {
  const [status, frames] = typeof message === 'number' ? [message, []] : [0, [frame(message)]]
  const type = response.req.headers['content-type']
  response.writeHead(200, { 'content-type': type })
  if (type.includes('web')) frames.push(frame(`grpc-status: ${status}\r\n`, 0x80))
  else response.addTrailers({ 'grpc-status': status })
  response.end(Buffer.concat(frames))
}

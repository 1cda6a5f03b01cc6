// HTTP/2 by hand, for what a library would refuse to send.
export const PREFACE = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'
export const TYPE = { data: 0, headers: 1, reset: 3, settings: 4 }
export const FLAG = { endStream: 1, endHeaders: 4 }

export function frame(type, flags = 0, stream = 0, payload = '') {
  const head = Buffer.from([0, 0, payload.length, type, flags, 0, 0, 0, stream])
  return Buffer.concat([head, Buffer.from(payload, 'latin1')])
}

/** HPACK literals, for short names and values. */
export const fields = (...pairs) =>
  pairs.map((pair) => `\0${pair.map((text) => String.fromCharCode(text.length) + text).join('')}`).join('')

export const requestFields = (method) =>
  fields([':method', method], [':scheme', 'http'], [':authority', 'a'], [':path', '/'])

// Reads SNI and ALPN from a ClientHello without taking part in the handshake.
import { Readable } from 'node:stream'
import type { ConnectionFacts } from '../../../listener/chain-match.ts'

export type Hello = Pick<ConnectionFacts, 'tls' | 'serverName' | 'alpn'>

const HANDSHAKE_RECORD = 0x16
const RECORD_HEAD = 5
const MAX_HELLO_BYTES = 32 * 1024

/** The hello's bytes, which may span several records, or why there are none yet. */
function gather(bytes: Buffer): Buffer | 'incomplete' | 'not TLS' {
  const parts: Buffer[] = []
  for (let at = 0; at < bytes.length; ) {
    if (bytes[at] !== HANDSHAKE_RECORD || (bytes[at + 1] ?? 3) !== 3 || parts.length > 64) return 'not TLS'
    if (at + RECORD_HEAD > bytes.length) break
    const end = at + RECORD_HEAD + bytes.readUInt16BE(at + 3)
    if (end > bytes.length) break
    parts.push(bytes.subarray(at + RECORD_HEAD, end))
    const message = Buffer.concat(parts)
    const length = message.length >= 4 ? 4 + message.readUIntBE(1, 3) : Infinity
    if (message.length >= length) return length > MAX_HELLO_BYTES ? 'not TLS' : message.subarray(0, length)
    at = end
  }
  return bytes.length > MAX_HELLO_BYTES ? 'not TLS' : 'incomplete'
}

export const canInspect = (bytes: Buffer): boolean => gather(bytes) !== 'incomplete'

export async function inspect(bytes: Buffer): Promise<Hello> {
  const message = gather(bytes)
  if (typeof message === 'string') return { tls: false }
  const { getExtensionData, readTlsClientHello } = await import('read-tls-client-hello')
  const head = Buffer.from([HANDSHAKE_RECORD, 3, 1, message.length >> 8, message.length & 255])
  try {
    const hello = await readTlsClientHello(Readable.from([Buffer.concat([head, message])], { objectMode: false }))
    return {
      tls: true,
      serverName: getExtensionData(hello, 0)?.serverName?.toLowerCase(),
      alpn: getExtensionData(hello, 16)?.protocols,
    }
  } catch {
    return { tls: false }
  }
}

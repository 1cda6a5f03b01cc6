// DNS over TCP: each message comes after two bytes of length (RFC 1035 §4.2.2).
import type { Socket } from 'node:net'

export function framed(message: Buffer): Buffer {
  const length = Buffer.allocUnsafe(2)
  length.writeUInt16BE(message.length)
  return Buffer.concat([length, message])
}

/** Takes whole messages off a paused socket, and leaves the rest in its buffer. */
export class MessageReader {
  readonly #socket: Socket
  #length: number | undefined

  constructor(socket: Socket) {
    this.#socket = socket
  }

  /** Undefined until the next `readable`. */
  next(): Buffer | undefined {
    this.#length ??= this.#exactly(2)?.readUInt16BE()
    if (this.#length === undefined) return undefined
    const message = this.#length === 0 ? Buffer.alloc(0) : this.#exactly(this.#length)
    if (message) this.#length = undefined
    return message
  }

  /** At the end of the stream, `read` gives what is left, however short. */
  #exactly(length: number): Buffer | undefined {
    const bytes: Buffer | null = this.#socket.read(length)
    return bytes?.length === length ? bytes : undefined
  }
}

import { createSocket, type Socket, type SocketOptions } from 'node:dgram'

/** The usual buffer is too small for a burst of 100 full datagrams. The system caps this at its own limit. */
const RECEIVE_BUFFER_BYTES = 4 * 1024 * 1024

/** Every address here is an IP address. Node's own lookup would put off each send until the next tick. */
const asItIs: SocketOptions['lookup'] = (address, family, done) => done(null, address, family as number)

export function udpSocketFor(address: string, ipv6Only = false): Socket {
  const socket = createSocket({ type: address.includes(':') ? 'udp6' : 'udp4', ipv6Only, lookup: asItIs })
  return socket.once('listening', () => {
    try {
      socket.setRecvBufferSize(RECEIVE_BUFFER_BYTES)
    } catch {
      // macOS refuses a size past its limit, where Linux takes the limit.
    }
  })
}

/** A socket that hears only that peer. Throws if none can be opened. */
export function connectedTo(address: string, port: number): Socket {
  const socket = udpSocketFor(address).on('error', () => {})
  try {
    socket.connect(port, address)
    socket.remoteAddress()
    return socket
  } catch (error) {
    socket.close()
    throw error
  }
}

const MAX_QUEUED_DATAGRAMS = 1024
const CHECK_QUEUE_EVERY = 64

/** Sends on one socket, and drops what the system has no room for. */
export class DatagramSender {
  readonly #socket: Socket
  readonly #sent: ((error: Error | null) => void) | undefined
  #untilCheck = 0

  /** Hearing of errors costs a tick for each datagram. */
  constructor(socket: Socket, onError?: () => void) {
    this.#socket = socket
    this.#sent = onError && ((error) => error && onError())
  }

  /** A connected socket takes no `peer`. */
  send(datagram: Buffer, peer?: { address: string; port: number }): void {
    try {
      if (--this.#untilCheck < 0) this.#checkQueue()
      if (peer) this.#socket.send(datagram, peer.port, peer.address, this.#sent)
      else this.#socket.send(datagram, this.#sent)
    } catch (error) {
      // Node throws too, if the socket has closed or the datagram came from port 0.
      this.#sent?.(error as Error)
    }
  }

  #checkQueue(): void {
    if (this.#socket.getSendQueueCount() >= MAX_QUEUED_DATAGRAMS) throw new Error('too many datagrams wait to be sent')
    this.#untilCheck = CHECK_QUEUE_EVERY
  }
}

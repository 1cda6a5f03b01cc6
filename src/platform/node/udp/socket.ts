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
const NO_ROOM = new Error('too many datagrams wait to be sent')

/** Sends on one socket, and drops what the system has no room for. */
export class DatagramSender {
  readonly #socket: Socket
  readonly #onError: () => void
  #queued = 0
  readonly #sent = (error: Error | null): void => {
    this.#queued--
    if (error) this.#onError()
  }

  constructor(socket: Socket, onError: () => void) {
    this.#socket = socket
    this.#onError = onError
  }

  /** A connected socket takes no `peer`. */
  send(datagram: Buffer, peer?: { address: string; port: number }): void {
    this.#queued++
    try {
      if (this.#queued > MAX_QUEUED_DATAGRAMS) throw NO_ROOM
      if (peer) this.#socket.send(datagram, peer.port, peer.address, this.#sent)
      else this.#socket.send(datagram, this.#sent)
    } catch (error) {
      // Node throws if the socket has closed, or the datagram came from port 0.
      this.#sent(error as Error)
    }
  }
}

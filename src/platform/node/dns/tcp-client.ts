import type { Socket } from 'node:net'
import type { DnsServer } from '../../../dns/server.ts'
import { endpointsOf } from '../endpoints.ts'
import { closeGently } from '../streams.ts'
import { framed, MessageReader } from './framing.ts'

/** Between whole queries, so that a client cannot hold a connection by sending a byte now and then. */
const IDLE_MS = 10_000
const MAX_UNANSWERED = 32

/** Answers a connection's queries, each as soon as it can (RFC 7766 §6.2.1.1). */
export function serveDnsOverTcp(socket: Socket, serverOf: () => DnsServer | undefined): { drain(): void } {
  const source = endpointsOf(socket).remote.address
  const reader = new MessageReader(socket)
  let unanswered = 0
  let isDraining = false
  const idle = setTimeout(() => (unanswered > 0 ? idle.refresh() : socket.destroy()), IDLE_MS)

  async function answer(query: Buffer): Promise<void> {
    unanswered++
    const answered = await serverOf()?.answer(query, source, false)
    unanswered--
    if (!answered || socket.destroyed) return void socket.destroy()
    idle.refresh()
    socket.write(framed(answered.packet))
    advance()
  }

  function advance(): void {
    while (!isDraining && unanswered < MAX_UNANSWERED && !socket.writableNeedDrain) {
      const query = reader.next()
      if (!query) break
      answer(query).catch(() => socket.destroy())
    }
    if (unanswered === 0 && (socket.readableEnded || isDraining) && !socket.writableEnded) closeGently(socket, 100)
  }

  socket.on('readable', advance).on('drain', advance).on('end', advance)
  socket.once('close', () => clearTimeout(idle))
  return {
    drain() {
      isDraining = true
      advance()
    },
  }
}

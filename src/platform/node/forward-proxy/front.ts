// Takes a client's connection through CONNECT and TLS, if it asks for them, to where its requests can be read.
import { STATUS_CODES } from 'node:http'
import type { Socket } from 'node:net'
import { TLSSocket } from 'node:tls'
import { HeaderList } from '../../../http/headers.ts'
import { type LocalReply, Refusal } from '../../../http/local-reply.ts'
import { type Logger, messageOf } from '../../../telemetry/logger.ts'
import { headerLines } from '../http1-writing.ts'
import type { ConnectionFacts, Front } from '../listener/chain-server.ts'
import { peek, takeHead } from '../listener/peek.ts'
import { createRequestParser, EXPECT, type RequestHead } from '../llhttp.ts'
import { closeGently } from '../streams.ts'
import { type Authorize, admitDirect, admitInTunnel, badTarget } from './admission.ts'
import type { Issuer } from './local-ca.ts'
import { parseTarget, type Target } from './target.ts'
import type { TargetGuard } from './target-guard.ts'

const CONNECT = 'CONNECT '
const TLS_HANDSHAKE = 0x16
const PATIENCE_MS = 60_000
const LINGER_MS = 1000

export interface FrontSetup {
  authorize: Authorize
  issue: Issuer
  /** Absent offline, where no name is looked up. */
  guard: TargetGuard | undefined
  log: Logger
}

type Ready = [socket: Socket, facts: ConnectionFacts]

function parseHead(bytes: Buffer): RequestHead | undefined {
  let found: RequestHead | undefined
  const ignore = (): void => {}
  const head = (parsed: RequestHead): number => {
    found = parsed
    return EXPECT.anotherProtocol
  }
  const parser = createRequestParser({ begin: ignore, chunk: ignore, end: ignore, head }, bytes.length + 1, false)
  parser.execute(bytes)
  parser.close()
  return found
}

function refuse(socket: Socket, { status, headers, body = '' }: LocalReply): undefined {
  const lines = headerLines(new HeaderList([...(headers ?? []), 'content-type', 'text/plain', 'connection', 'close']))
  socket.write(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${lines}content-length: ${body.length}\r\n\r\n${body}`)
  closeGently(socket, LINGER_MS)
}

async function tunnelAskedFor(socket: Socket, { authorize, guard }: FrontSetup): Promise<Target | LocalReply> {
  const bytes = await takeHead(socket, PATIENCE_MS)
  const head = bytes && parseHead(bytes)
  const target = head && /:\d+$/.test(head.target) && parseTarget('https', head.target)
  if (!target) return badTarget('expected `CONNECT host:port HTTP/1.1`, and its headers')
  const challenge = authorize(HeaderList.fromWire(head.headers))
  if (challenge || !guard?.isInDoubt(target)) return challenge ?? target
  // Each connection to the target is checked again. A name that does not resolve may still have stored pages.
  return guard.resolve(target).then(
    () => target,
    (error) => (error instanceof Refusal ? error.reply : target),
  )
}

async function handshake(
  socket: Socket,
  { hostname }: Target,
  { issue, log }: FrontSetup,
): Promise<TLSSocket | undefined> {
  const secureContext = await issue(hostname)
  if (socket.destroyed) return undefined
  socket.allowHalfOpen = false
  const secure = new TLSSocket(socket, { isServer: true, secureContext, ALPNProtocols: ['http/1.1'] })
  const timer = setTimeout(() => secure.destroy(), PATIENCE_MS)
  const isSecure = await new Promise<boolean>((resolve) => {
    secure.once('secure', () => resolve(true)).once('close', () => resolve(false))
    secure.on('error', () => secure.destroy())
  })
  clearTimeout(timer)
  if (!isSecure) return void log('info', `a client broke off the TLS handshake for ${hostname}; does it trust ca.pem?`)
  secure.allowHalfOpen = true
  return secure
}

async function open(socket: Socket, setup: FrontSetup): Promise<Ready | undefined> {
  const startOf = (bytes: Buffer): string => bytes.toString('latin1', 0, CONNECT.length)
  const isEnough = (bytes: Buffer): boolean => bytes.length >= CONNECT.length || !CONNECT.startsWith(startOf(bytes))
  const start = await peek(socket, isEnough, PATIENCE_MS)
  if (!start || start.timedOut) return void socket.destroy()
  if (startOf(start.bytes) !== CONNECT) return [socket, { admit: admitDirect(setup.authorize) }]

  const target = await tunnelAskedFor(socket, setup)
  if ('status' in target) return refuse(socket, target)
  socket.write('HTTP/1.1 200 OK\r\n\r\n')
  const inside = await peek(socket, () => true, PATIENCE_MS)
  if (!inside || inside.timedOut) return void socket.destroy()
  const admit = admitInTunnel(target)
  // Some clients tunnel plain HTTP too.
  if (inside.bytes[0] !== TLS_HANDSHAKE) return [socket, { admit }]
  const secure = await handshake(socket, target, setup)
  return secure && [secure, { admit, tls: { version: secure.getProtocol() ?? undefined } }]
}

export const createFront =
  (setup: FrontSetup): Front =>
  (socket, serve) => {
    open(socket, setup)
      .then((ready) => ready && serve(...ready))
      .catch((error) => {
        setup.log('error', `a connection could not be served: ${messageOf(error)}`)
        socket.destroy()
      })
  }

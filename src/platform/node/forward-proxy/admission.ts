// Who may use the proxy, and what each request means: its scheme, its host, and which headers were for us.
import { hash, timingSafeEqual } from 'node:crypto'
import { withoutPort } from '../../../config/hosts.ts'
import type { ConnectionInfo } from '../../../http/context.ts'
import type { HeaderList } from '../../../http/headers.ts'
import type { LocalReply } from '../../../http/local-reply.ts'
import type { GatewayRequest } from '../../../http/message.ts'
import { parseTarget, type Target } from './target.ts'

export type Admit = NonNullable<ConnectionInfo['admit']>
export type Authorize = (headers: HeaderList) => LocalReply | undefined

const CHALLENGE: LocalReply = {
  status: 407,
  details: 'proxy.unauthorized',
  body: 'this proxy needs credentials\n',
  headers: ['proxy-authenticate', 'Basic realm="postern", charset="UTF-8"'],
}

export const badTarget = (body: string): LocalReply => ({ status: 400, details: 'proxy.bad_target', body: `${body}\n` })

/** `credentials` is `user:password`. Without them, everyone is let in. */
export function createAuthorizer(credentials: string | undefined): Authorize {
  if (credentials === undefined) return () => undefined
  const expected = hash('sha256', credentials, 'buffer')
  return (headers) => {
    const [, encoded = ''] = /^basic +([\w+/=]+)$/i.exec(headers.get('proxy-authorization') ?? '') ?? []
    return timingSafeEqual(hash('sha256', Buffer.from(encoded, 'base64'), 'buffer'), expected) ? undefined : CHALLENGE
  }
}

/** The router would obey `x-envoy-*`. */
const removeOurs = ({ headers }: GatewayRequest): void =>
  headers.deleteWhere((name) => name.startsWith('proxy-') || name.startsWith('x-envoy-'))

/** A request with only a path is refused, so that no web page can use the proxy by its address. */
export const admitDirect =
  (authorize: Authorize): Admit =>
  (request, sentTarget) => {
    const [, scheme] = /^(https?):/i.exec(sentTarget) ?? []
    if (!scheme) return badTarget('this is a proxy: set it as one, as in `curl --proxy`')
    const challenge = authorize(request.headers)
    if (challenge) return challenge
    request.scheme = scheme.toLowerCase()
    removeOurs(request)
    return parseTarget(request.scheme, request.authority) ? undefined : badTarget('the URL has no valid host')
  }

/** The client showed its credentials when it opened the tunnel. */
export const admitInTunnel =
  (tunnel: Target): Admit =>
  (request) => {
    const named = parseTarget(request.scheme, request.authority)
    if (named?.hostname !== tunnel.hostname)
      return { status: 421, details: 'proxy.other_host', body: 'Host must be the host that CONNECT named\n' }
    if (named.port !== tunnel.port) request.authority = `${withoutPort(request.authority)}:${tunnel.port}`
    removeOurs(request)
    return undefined
  }

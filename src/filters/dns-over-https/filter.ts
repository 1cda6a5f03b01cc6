// RFC 8484.
import * as z from 'zod'
import { message, text } from '../../config/fields.ts'
import { MAX_MESSAGE_BYTES } from '../../dns/message.ts'
import { dnsFields } from '../../dns/schema.ts'
import { DnsServer } from '../../dns/server.ts'
import { tooLarge, wholeRequestBody } from '../../http/buffer.ts'
import { filterDefinition } from '../../http/filter.ts'
import { HeaderList } from '../../http/headers.ts'
import { type LocalReply, localReply } from '../../http/local-reply.ts'
import type { GatewayRequest } from '../../http/message.ts'
import { pathOf, queryParameter } from '../../http/target.ts'

const MEDIA_TYPE = 'application/dns-message'

const options = message('DnsOverHttps', {
  ...dnsFields,
  stat_prefix: text.default('doh').describe('Names its stats.'),
  path: z.string().startsWith('/').default('/dns-query').describe('The path that it answers. Others pass by.'),
})

const refusal = (status: number, body: string): LocalReply => ({ status, body, details: 'dns_over_https_refused' })

async function queryIn(request: GatewayRequest): Promise<Uint8Array | LocalReply> {
  if (request.method === 'GET') {
    const encoded = queryParameter(request.target, 'dns') ?? ''
    return /^[\w-]+(=|%3D){0,2}$/i.test(encoded)
      ? Buffer.from(encoded.replace(/[=%].*/, ''), 'base64url')
      : refusal(400, 'the parameter `dns` must hold a query in base64url')
  }
  if (request.method !== 'POST') return { ...refusal(405, 'use GET or POST'), headers: ['allow', 'GET, POST'] }
  if (request.headers.get('content-type')?.split(';')[0]?.trim().toLowerCase() !== MEDIA_TYPE)
    return refusal(415, `the body must be ${MEDIA_TYPE}`)
  return (await wholeRequestBody(request, MAX_MESSAGE_BYTES)) ?? tooLarge(request, 'a DNS message', MAX_MESSAGE_BYTES)
}

export const dnsOverHttpsFilter = filterDefinition({
  name: 'postern.filters.http.dns_over_https',
  type: 'type.googleapis.com/postern.filters.http.dns_over_https.v1.DnsOverHttps',
  options,
  review: ({ client_config }, { atEdge }) =>
    atEdge && client_config
      ? [
          {
            severity: 'notice',
            message: 'the edge cannot reach resolvers, so a name outside the DNS table gets REFUSED',
          },
        ]
      : [],
  create(config, setup) {
    const server = new DnsServer(config, setup)
    return () =>
      async function dnsOverHttps(request, next) {
        if (pathOf(request.target) !== config.path) return next(request)
        const { context } = request
        const query = await queryIn(request)
        if (!(query instanceof Uint8Array)) return localReply(context, query)
        const answered = await server.answer(Buffer.from(query), context.client.address, false)
        if (!answered) return localReply(context, refusal(400, 'this is not a DNS query'))
        const { packet, ttl } = answered
        // With forwarding, the answer depends on who asks.
        const lifetime = `${config.client_config ? 'private, ' : ''}max-age=${ttl}`
        const headers = new HeaderList([
          'content-type',
          MEDIA_TYPE,
          'content-length',
          String(packet.length),
          'cache-control',
          lifetime,
        ])
        context.details = 'dns_over_https'
        return { status: 200, headers, body: packet }
      }
  },
})

import { createHash, X509Certificate } from 'node:crypto'
import {
  addHeader,
  answer,
  certificate,
  cluster,
  connectionManager,
  protocolOptions,
  route,
  tlsSocket,
  trusting,
  typed,
} from '../kit/config.ts'
import { header, keyPair, requestBytes } from '../kit/http.ts'
import { label } from '../kit/views.ts'

const listenerTls = (common, extra) =>
  tlsSocket('Downstream', { tls_certificates: [certificate('server')], ...common }, extra)
const san = (san_type, matcher) => ({ match_typed_subject_alt_names: [{ san_type, matcher }] })
const leaf = (name) => new X509Certificate(keyPair(name).cert)
const spki = (name) =>
  createHash('sha256')
    .update(leaf(name).publicKey.export({ type: 'spki', format: 'der' }))
    .digest('base64')
const inspector = {
  name: 'envoy.filters.listener.tls_inspector',
  typed_config: typed('extensions.filters.listener.tls_inspector.v3.TlsInspector'),
}
const CLIENTS = { nobody: {}, client: keyPair('client'), server: keyPair('server'), stranger: keyPair('stranger') }

const whoGetsIn = (validation_context, require_client_certificate) => async (t) => {
  const gateway = await t.http({
    chain: listenerTls({ validation_context }, { require_client_certificate }),
    routes: [
      answer({ prefix: '/', tls_context: { validated: true } }, 'validated'),
      answer({ prefix: '/', tls_context: { presented: true } }, 'presented'),
      answer({ prefix: '/' }, 'anonymous'),
    ],
  })
  for (const [name, secure] of Object.entries(CLIENTS)) t.same(name, label(await gateway.sendTls(secure, 'GET /')))
}

export default {
  async 'a TLS listener'(t) {
    const gateway = await t.http({
      manager: { use_remote_address: true },
      listener: { listener_filters: [inspector] },
      chain: listenerTls({
        tls_certificates: [certificate('server'), certificate('wildcard')],
        alpn_protocols: ['h2', 'http/1.1'],
      }),
      routes: [
        route(
          '/',
          'origin',
          {},
          { request_headers_to_add: [addHeader('x-tls', '%DOWNSTREAM_TLS_VERSION% %REQUESTED_SERVER_NAME%')] },
        ),
      ],
    })
    const offers = {
      'no SNI': {},
      exact: { servername: 'example.test' },
      wildcard: { servername: 'a.wild.test' },
      unknown: { servername: 'a.b.wild.test' },
      ALPN: { ALPNProtocols: ['http/1.1'] },

      'TLS 1.2': { maxVersion: 'TLSv1.2' },
    }
    for (const [name, secure] of Object.entries(offers)) {
      const { status, handshake, upstream } = await gateway.sendTls(secure, 'GET /')
      t.same(name, {
        status,
        handshake,
        tls: upstream.map((sent) => `${header(sent, 'x-forwarded-proto')} ${header(sent, 'x-tls')}`),
      })
    }
    t.same('h2', (await gateway.sendTls({ ALPNProtocols: ['http/1.1', 'h2'] }, 'GET /')).handshake.alpn)
    // RFC 7301 §3.2 asks for an alert.
    t.better('no ALPN in common', label(await gateway.sendTls({ ALPNProtocols: ['other'] }, 'GET /')), 0)
    t.same('plain HTTP', label(await gateway.send('GET /')))
  },

  async 'protocol versions'(t) {
    const gateway = await t.http({ chain: listenerTls({ tls_params: { tls_minimum_protocol_version: 'TLSv1_3' } }) })
    for (const maxVersion of ['TLSv1.2', 'TLSv1.3'])
      t.same(maxVersion, label(await gateway.sendTls({ maxVersion }, 'GET /')))
  },

  'client certificates, required': whoGetsIn(trusting('ca'), true),
  'client certificates, optional': whoGetsIn(trusting('ca'), false),
  'client certificates, by name': whoGetsIn(trusting('ca', san('URI', { prefix: 'spiffe://test/' })), true),
  'client certificates, by name and not required': whoGetsIn(
    trusting('ca', san('DNS', { exact: 'client.test' })),
    false,
  ),
  'client certificates, pinned': whoGetsIn(
    { verify_certificate_hash: [leaf('stranger').fingerprint256], verify_certificate_spki: [spki('client')] },
    true,
  ),
  'client certificates, pinned and not required': whoGetsIn(
    trusting('ca', { verify_certificate_spki: [spki('client')] }),
    false,
  ),
  'client certificates, untrusted': whoGetsIn(trusting('ca', { trust_chain_verification: 'ACCEPT_UNTRUSTED' }), false),

  async 'what the upstream learns of a client certificate'(t) {
    const facts = ['SUBJECT', 'ISSUER', 'SERIAL', 'FINGERPRINT_256', 'URI_SAN', 'DNS_SAN']
      .map((name) => `%DOWNSTREAM_PEER_${name}%`)
      .join('|')
    const gateway = await t.http({
      chain: listenerTls({ validation_context: trusting('ca') }),
      manager: {
        forward_client_cert_details: 'APPEND_FORWARD',
        set_current_client_cert_details: { subject: true, uri: true, dns: true, cert: true },
      },
      routes: [route('/', 'origin', {}, { request_headers_to_add: [addHeader('x-peer', facts)] })],
    })
    for (const name of ['client', 'nobody']) {
      const [sent] = (await gateway.sendTls(CLIENTS[name], 'GET /', { 'x-forwarded-client-cert': 'Hash=first' }))
        .upstream
      t.same(name, [header(sent, 'x-forwarded-client-cert'), header(sent, 'x-peer')])
    }
  },

  async filter_chain_match(t) {
    const chain = (name, filter_chain_match, secure = true) => ({
      filter_chain_match,
      filters: [connectionManager({ routes: [answer({ prefix: '/' }, name)] })],
      ...(secure && listenerTls()),
    })
    const from = (address_prefix, prefix_len) => ({ source_prefix_ranges: [{ address_prefix, prefix_len }] })
    const gateway = await t.gateway({
      listener_filters: [inspector],
      filter_chains: [
        chain('any TLS', { transport_protocol: 'tls' }),
        chain('exact', { server_names: ['a.wild.test'] }),
        chain('wildcard', { server_names: ['*.wild.test'] }),
        chain('longer wildcard', { server_names: ['*.b.wild.test'] }),
        chain('ALPN', { transport_protocol: 'tls', application_protocols: ['own'] }),
        chain('name and source', { server_names: ['picky.test'], ...from('127.0.0.2', 32) }),
        chain('wide source', { transport_protocol: 'raw_buffer', ...from('127.0.0.0', 30) }, false),
        chain('narrow source', { transport_protocol: 'raw_buffer', ...from('127.0.0.2', 32) }, false),
      ],
    })
    for (const servername of [
      'a.wild.test',
      'A.Wild.Test',
      'x.wild.test',
      'x.y.wild.test',
      'x.b.wild.test',
      'wild.test',
      'picky.test',
    ])
      t.same(servername, label(await gateway.sendTls({ servername }, 'GET /')))
    t.same('ALPN', label(await gateway.sendTls({ ALPNProtocols: ['other', 'own'] }, 'GET /')))
    for (const source of ['127.0.0.1', '127.0.0.2', '127.0.0.9'])
      t.same(source, label(await gateway.raw(requestBytes('GET /'), { from: source })))
    t.same(
      'stats',
      await gateway.stats(`listener.127.0.0.1_${gateway.port}.`, 'no_filter_chain_match').then(Object.values),
    )
  },

  async 'upstream TLS'(t) {
    const serve = (name, pair, extra, h2) => t.origin(name, undefined, { h2, secure: { ...keyPair(pair), ...extra } })
    const [good, wild, stranger] = [
      await serve('good', 'server'),
      await serve('wild', 'wildcard'),
      await serve('stranger', 'stranger'),
    ]
    const asking = await serve('asking', 'server', { requestCert: true, rejectUnauthorized: false })
    const both = await serve('both', 'server', {}, true)
    const checked = (validation, extra) =>
      tlsSocket('Upstream', { validation_context: trusting('ca', validation) }, extra)
    const byRequest = protocolOptions({
      explicit_http_config: { http_protocol_options: {} },
      upstream_http_protocol_options: { auto_sni: true, auto_san_validation: true },
    })
    const clusters = [
      cluster('unverified', stranger, tlsSocket('Upstream', {})),
      cluster('trusted', good, checked({}, { sni: 'chosen.test' })),
      cluster('untrusted', stranger, checked()),
      cluster('named', good, checked(san('DNS', { exact: 'example.test' }))),
      cluster('misnamed', wild, checked(san('DNS', { exact: 'other.test' }))),
      cluster('wildcard', wild, checked(san('DNS', { exact: 'a.wild.test' }))),
      cluster('deep', wild, checked(san('DNS', { exact: 'a.b.wild.test' }))),
      cluster('address', good, checked(san('IP_ADDRESS', { exact: '127.0.0.1' }))),
      cluster(
        'pinned',
        stranger,
        tlsSocket('Upstream', { validation_context: { verify_certificate_spki: [spki('stranger')] } }),
      ),
      cluster('mispinned', good, checked({ verify_certificate_spki: [spki('stranger')] })),
      cluster('mutual', asking, tlsSocket('Upstream', { tls_certificates: [certificate('client')] })),
      cluster(
        'by-host',
        { ...wild, hostname: 'h.wild.test' },
        checked({}, { auto_host_sni: true, auto_sni_san_validation: true }),
      ),
      cluster(
        'by-wrong-host',
        { ...good, hostname: 'h.wild.test' },
        checked({}, { auto_host_sni: true, auto_sni_san_validation: true }),
      ),
      cluster('negotiated', both, { ...checked(), ...protocolOptions({ auto_config: {} }) }),
      cluster('declined', good, { ...checked(), ...protocolOptions({ auto_config: {} }) }),
      cluster('plain', await t.origin('plain'), checked()),
    ]
    const gateway = await t.http({
      clusters: [...clusters, cluster('auto', wild, { ...checked(), ...byRequest })],
      routes: [{ match: { prefix: '/' }, route: { cluster_header: 'x-cluster' } }],
    })
    const through = async (name, host) => {
      const { status, upstream } = await gateway.send('GET /', { 'x-cluster': name, host })
      return {
        status,
        upstream: upstream.map(({ to, servername, peer, version }) => ({ to, servername, peer, version })),
      }
    }
    // The client names a host that the wildcard certificate has, which must not help any cluster but `auto`.
    for (const { name } of clusters) t.same(name, await through(name, 'client.wild.test'))
    for (const host of ['a.wild.test:8443', 'b.wild.test', 'other.test'])
      t.same(`auto ${host}`, await through('auto', host))
  },
}

// Envoy's TLS contexts, for listeners and for clusters.
import * as z from 'zod'
import { dataSource } from './data-source.ts'
import { duration } from './duration.ts'
import { enumeration, extension, flag, isPlain, list, message, type Plain, text, typedMessage } from './fields.ts'
import { stringMatcher } from './matchers.ts'

const version = enumeration(['TLS_AUTO', 'TLSv1_0', 'TLSv1_1', 'TLSv1_2', 'TLSv1_3']).default('TLS_AUTO')

const parameters = message(
  'TlsParameters',
  {
    tls_minimum_protocol_version: version.describe('`TLS_AUTO` is 1.2.'),
    tls_maximum_protocol_version: version.describe('`TLS_AUTO` is 1.3.'),
    cipher_suites: list(text).describe("For TLS 1.2 and older, by OpenSSL's names."),
    ecdh_curves: list(text).describe('Such as `X25519` and `P-256`.'),
    signature_algorithms: list(text).describe('Such as `ecdsa_secp256r1_sha256`.'),
  },
  { refused: ['compliance_policies'] },
)

const certificate = message(
  'TlsCertificate',
  {
    certificate_chain: dataSource.describe('The certificate and its chain, in PEM.'),
    private_key: dataSource.describe('Its key, in PEM.'),
    password: dataSource.optional().describe("The key's password."),
  },
  {
    ignored: ['watched_directory', 'signed_certificate_timestamp'],
    refused: ['pkcs12', 'private_key_provider', 'ocsp_staple'],
  },
)

const sanMatcher = message(
  'SubjectAltNameMatcher',
  {
    san_type: enumeration(['', 'EMAIL', 'DNS', 'URI', 'IP_ADDRESS', 'OTHER_NAME'], ['OTHER_NAME']).describe(
      'The kind of name.',
    ),
    matcher: stringMatcher.describe("The name. An `exact` DNS name also matches the certificate's wildcard."),
  },
  { refused: ['oid'] },
)

const validation = message(
  'CertificateValidationContext',
  {
    trusted_ca: dataSource.optional().describe("The CAs that the peer's certificate must lead to, in PEM."),
    system_root_certs: z.object({}).optional().describe("Trusts the runtime's own CAs, where `trusted_ca` is not set."),
    match_typed_subject_alt_names: list(sanMatcher).describe('The certificate must have one of these names.'),
    match_subject_alt_names: list(stringMatcher).describe('The older spelling, for names of any kind.'),
    verify_certificate_hash: list(z.string().regex(/^([0-9a-f]{2}:?){32}$/i, 'expected a SHA-256 in hex')).describe(
      'Pins: the SHA-256 of the certificate.',
    ),
    verify_certificate_spki: list(z.string().regex(/^[\w+/]{43}=$/, 'expected a SHA-256 in base64')).describe(
      'Pins: the SHA-256 of its public key.',
    ),
    crl: dataSource.optional().describe('Revocation lists in PEM, one for each CA of the chain.'),
    trust_chain_verification: enumeration(['VERIFY_TRUST_CHAIN', 'ACCEPT_UNTRUSTED'])
      .default('VERIFY_TRUST_CHAIN')
      .describe('`ACCEPT_UNTRUSTED` lets any peer connect, for routes to decide by `tls_context`.'),
  },
  {
    ignored: ['watched_directory'],
    refused: [
      'ca_certificate_provider_instance',
      'require_signed_certificate_timestamp',
      'allow_expired_certificate',
      'custom_validator_config',
      'only_verify_leaf_cert_crl',
      'max_verify_depth',
    ],
  },
).refine(
  (context) =>
    context.trusted_ca ||
    context.system_root_certs ||
    context.match_typed_subject_alt_names.length + context.match_subject_alt_names.length === 0,
  'anyone can make a certificate with any name, so matching names needs `trusted_ca` or `system_root_certs`',
)
export type CertificateValidation = z.output<typeof validation>

/** Whether a context says anything about which certificates to accept. */
export const verifiesPeer = (context: CertificateValidation | undefined): boolean =>
  Boolean(
    context &&
      (context.trusted_ca ||
        context.system_root_certs ||
        context.verify_certificate_hash.length + context.verify_certificate_spki.length),
  )

const common = message(
  'CommonTlsContext',
  {
    tls_params: parameters.prefault({}).describe('Versions and algorithms.'),
    tls_certificates: list(certificate).describe('What to present. A listener chooses among several by SNI.'),
    validation_context: validation.optional().describe("How to check the peer's certificate."),
    alpn_protocols: list(text)
      .transform((names) => names.flatMap((name) => name.split(',')))
      .describe('Such as `h2` and `http/1.1`, best first.'),
  },
  {
    refused: [
      'tls_certificate_sds_secret_configs',
      'tls_certificate_provider_instance',
      'custom_tls_certificate_selector',
      'validation_context_sds_secret_config',
      'combined_validation_context',
      'custom_handshaker',
      'key_log',
    ],
    advice: {
      tls_certificate_sds_secret_configs: 'use `tls_certificates`',
      validation_context_sds_secret_config: 'use `validation_context`',
      combined_validation_context: 'use `validation_context`',
    },
  },
)
export type CommonTls = z.output<typeof common>

const downstreamTls = typedMessage(
  'extensions.transport_sockets.tls.v3.DownstreamTlsContext',
  {
    common_tls_context: common
      .refine(({ tls_certificates }) => tls_certificates.length > 0, 'a TLS listener needs `tls_certificates`')
      .describe('Certificates and validation.'),
    require_client_certificate: flag().describe('Refuses a client that shows no certificate.'),
    session_timeout: duration.optional().describe('How long a session can be resumed.'),
    prefer_client_ciphers: flag().describe("Takes the client's order of ciphers."),
  },
  {
    ignored: [
      'session_ticket_keys',
      'disable_stateless_session_resumption',
      'disable_stateful_session_resumption',
      'full_scan_certs_on_sni_mismatch',
    ],
    refused: ['require_sni', 'session_ticket_keys_sds_secret_config', 'ocsp_staple_policy'],
  },
).refine(
  (context) => !context.require_client_certificate || verifiesPeer(context.common_tls_context.validation_context),
  {
    path: ['require_client_certificate'],
    error: 'this needs a `validation_context` that says which certificates to accept',
  },
)
export type DownstreamTls = z.output<typeof downstreamTls>

/** As in Envoy, asking for certain names or pins shuts out a client with no certificate too. */
export function demandsCertificate(tls: DownstreamTls | undefined): boolean {
  const context = tls?.common_tls_context.validation_context
  if (!context) return false
  const wishes = [
    context.match_typed_subject_alt_names,
    context.match_subject_alt_names,
    context.verify_certificate_hash,
    context.verify_certificate_spki,
  ]
  return tls.require_client_certificate || wishes.some(({ length }) => length > 0)
}

function warnIfUnverified({ common_tls_context }: Plain): string | undefined {
  const context =
    isPlain(common_tls_context) && isPlain(common_tls_context.validation_context)
      ? common_tls_context.validation_context
      : {}
  const anchors = ['trusted_ca', 'system_root_certs', 'verify_certificate_hash', 'verify_certificate_spki']
  if (
    anchors.some((name) => [context[name] ?? []].flat().length > 0) &&
    context.trust_chain_verification !== 'ACCEPT_UNTRUSTED'
  )
    return undefined
  return "the upstream's certificate is not verified, as in Envoy; add a `validation_context` with `trusted_ca` or `system_root_certs`"
}

const upstreamTls = typedMessage(
  'extensions.transport_sockets.tls.v3.UpstreamTlsContext',
  {
    common_tls_context: common
      .refine(({ tls_certificates }) => tls_certificates.length <= 1, 'a cluster presents at most one certificate')
      .prefault({})
      .describe('The client certificate, and validation.'),
    sni: z.string().max(255).optional().describe('The server name to ask for.'),
    auto_host_sni: flag().describe("Asks for the chosen host's DNS name, or its `hostname`."),
    auto_sni_san_validation: flag().describe(
      'The certificate must have the name that was asked for, or else the address dialled.',
    ),
  },
  { ignored: ['max_session_keys', 'enforce_rsa_key_usage'], refused: ['allow_renegotiation'], warn: warnIfUnverified },
).refine((context) => !context.auto_sni_san_validation || verifiesPeer(context.common_tls_context.validation_context), {
  path: ['auto_sni_san_validation'],
  error: 'this needs a `validation_context` with `trusted_ca` or `system_root_certs`',
})
export type UpstreamTls = z.output<typeof upstreamTls>

const rawBuffer = typedMessage('extensions.transport_sockets.raw_buffer.v3.RawBuffer', {})

export const downstreamSocket = extension(z.discriminatedUnion('@type', [downstreamTls, rawBuffer])).transform(
  ({ typed_config }) => ('common_tls_context' in typed_config ? typed_config : undefined),
)

export const upstreamSocket = extension(z.discriminatedUnion('@type', [upstreamTls, rawBuffer])).transform(
  ({ typed_config }) => ('common_tls_context' in typed_config ? typed_config : undefined),
)

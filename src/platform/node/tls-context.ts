import { createSecureContext, type SecureContextOptions, type SecureVersion } from 'node:tls'
import { readText, type Sources } from '../../config/data-source.ts'
import type { CommonTls } from '../../config/tls.ts'
import { messageOf } from '../../telemetry/logger.ts'

const VERSIONS: Record<string, SecureVersion> = {
  TLSv1_0: 'TLSv1',
  TLSv1_1: 'TLSv1.1',
  TLSv1_2: 'TLSv1.2',
  TLSv1_3: 'TLSv1.3',
}

/** OpenSSL's options for one certificate of a context. Throws, naming `owner`, when OpenSSL will not have them. */
export function contextOptions(
  { tls_params: parameters, validation_context: validation }: CommonTls,
  certificate: CommonTls['tls_certificates'][number] | undefined,
  sources: Sources,
  owner: string,
): SecureContextOptions {
  const text = (source: Parameters<typeof readText>[0] | undefined): string | undefined =>
    source && readText(source, sources)
  const minVersion = VERSIONS[parameters.tls_minimum_protocol_version] ?? 'TLSv1.2'
  // BoringSSL writes ciphers of equal rank as `[A|B]`.
  const ciphers = parameters.cipher_suites.flatMap((suite) => suite.replace(/[[\]]/g, '').split('|')).join(':')
  const ca = text(validation?.trusted_ca)
  const options = {
    cert: text(certificate?.certificate_chain),
    key: text(certificate?.private_key),
    passphrase: text(certificate?.password),
    ca,
    crl: text(validation?.crl)
      ?.split(/(?<=-----END X509 CRL-----)/)
      .filter((each) => each.trim()),
    allowPartialTrustChain: ca !== undefined,
    minVersion,
    maxVersion: VERSIONS[parameters.tls_maximum_protocol_version] ?? 'TLSv1.3',
    // OpenSSL 3 speaks the versions before 1.2 only at its lowest security level.
    ciphers: minVersion < 'TLSv1.2' ? `${ciphers || 'DEFAULT'}:@SECLEVEL=0` : ciphers || undefined,
    ecdhCurve: parameters.ecdh_curves.join(':') || undefined,
    sigalgs: parameters.signature_algorithms.join(':') || undefined,
  }
  try {
    // Node would take an empty text as "trust the usual CAs", and would go on without a certificate or key.
    if (ca !== undefined && !ca.includes('CERTIFICATE-----')) throw new Error('`trusted_ca` holds no PEM certificate')
    if (certificate && !(options.cert && options.key)) throw new Error('the certificate or its key is empty')
    if (options.crl?.length === 0) throw new Error('`crl` is empty')
    createSecureContext(options)
  } catch (error) {
    throw new Error(`${owner}: its TLS settings cannot be used: ${messageOf(error).replace(/^error:.*::/, '')}`)
  }
  return options
}

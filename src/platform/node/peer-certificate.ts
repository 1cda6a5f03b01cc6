// Reads and judges the certificate that the other side of a TLS connection showed.
import { createHash, type X509Certificate } from 'node:crypto'
import type { TLSSocket } from 'node:tls'
import ipaddr from 'ipaddr.js'
import { isIp } from '../../config/hosts.ts'
import { type CertificateValidation, verifiesPeer } from '../../config/tls.ts'
import type { PeerCertificate, SanType } from '../../http/context.ts'

const SAN_LABELS: Record<string, SanType> = { DNS: 'DNS', URI: 'URI', email: 'EMAIL', 'IP Address': 'IP_ADDRESS' }

const canonicalIp = (address: string): string => (isIp(address) ? ipaddr.parse(address).toString() : address)

function namesOf({ subjectAltName = '' }: X509Certificate): PeerCertificate['names'] {
  const names: PeerCertificate['names'] = { DNS: [], URI: [], EMAIL: [], IP_ADDRESS: [] }
  // Node writes a value with a comma as a JSON string with the comma escaped, so splitting is safe.
  for (const entry of subjectAltName.split(', ')) {
    const [, label = '', written = ''] = /^([^:]*):(.*)$/.exec(entry) ?? []
    const type = SAN_LABELS[label]
    const value: string = type && written.startsWith('"') ? JSON.parse(written) : written
    if (type) names[type].push(type === 'IP_ADDRESS' ? canonicalIp(value) : value)
  }
  return names
}

/** RFC 6125 §6.4.3: a wildcard stands for one whole label. */
function covers(certified: string, name: string): boolean {
  const [pattern, wanted] = [certified.toLowerCase(), name.toLowerCase()]
  return pattern === wanted || (pattern.startsWith('*.') && wanted.replace(/^[^.]+/, '*') === pattern)
}

function hasWantedName(names: PeerCertificate['names'], validation: CertificateValidation): boolean {
  const types = Object.keys(names) as SanType[]
  const matchers =
    validation.match_typed_subject_alt_names.length > 0
      ? validation.match_typed_subject_alt_names
      : validation.match_subject_alt_names.flatMap((matcher) => types.map((san_type) => ({ san_type, matcher })))
  return (
    matchers.length === 0 ||
    matchers.some(({ san_type, matcher }) =>
      names[san_type].some((name) =>
        san_type === 'DNS' && matcher.exact ? covers(name, matcher.exact) : matcher(name),
      ),
    )
  )
}

const sha256Of = (certificate: X509Certificate): string => certificate.fingerprint256.replaceAll(':', '').toLowerCase()

function isPinned(
  certificate: X509Certificate,
  { verify_certificate_hash, verify_certificate_spki }: CertificateValidation,
): boolean {
  if (verify_certificate_hash.length + verify_certificate_spki.length === 0) return true
  const key = createHash('sha256')
    .update(certificate.publicKey.export({ type: 'spki', format: 'der' }))
    .digest('base64')
  const hash = sha256Of(certificate)
  return (
    verify_certificate_spki.includes(key) ||
    verify_certificate_hash.some((pin) => pin.replaceAll(':', '').toLowerCase() === hash)
  )
}

/** Why the certificate is not acceptable, or undefined if it is. `expectedName` replaces the name matchers. */
export function objection(
  socket: TLSSocket,
  certificate: X509Certificate | undefined,
  validation: CertificateValidation,
  expectedName?: string,
): string | undefined {
  if (!certificate) return 'no certificate'
  if ((validation.trusted_ca || validation.system_root_certs) && !socket.authorized)
    return String(socket.authorizationError)
  const names = namesOf(certificate)
  const named =
    expectedName === undefined
      ? hasWantedName(names, validation)
      : isIp(expectedName)
        ? names.IP_ADDRESS.includes(canonicalIp(expectedName))
        : names.DNS.some((name) => covers(name, expectedName))
  if (!named) return 'the certificate does not have the expected name'
  return isPinned(certificate, validation) ? undefined : 'the certificate is not one of those pinned'
}

/** Whether an objection ends the connection. */
export const enforces = (validation: CertificateValidation | undefined): validation is CertificateValidation =>
  verifiesPeer(validation) && validation?.trust_chain_verification === 'VERIFY_TRUST_CHAIN'

/** As RFC 2253 writes a name. */
const distinguishedName = (lines = ''): string => lines.split('\n').reverse().join(',')

export function describeCertificate(certificate: X509Certificate, validated: boolean): PeerCertificate {
  return {
    subject: distinguishedName(certificate.subject),
    issuer: distinguishedName(certificate.issuer),
    serial: certificate.serialNumber.toLowerCase(),
    sha256: sha256Of(certificate),
    pem: certificate.toString(),
    names: namesOf(certificate),
    validated,
  }
}

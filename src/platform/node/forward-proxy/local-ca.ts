import 'reflect-metadata'
import { createPrivateKey, KeyObject, X509Certificate } from 'node:crypto'
import { createSecureContext, type SecureContext } from 'node:tls'
import * as x509 from '@peculiar/x509'
import { LRUCache } from 'lru-cache'
import { isIp } from '../../../config/hosts.ts'
import { type CaPems, caKeyPathIn, openCaFiles } from './ca-files.ts'

/** Chromium has no P-521. */
const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' }
const DAY_MS = 86_400_000
const CA_DAYS = 3650
const LEAF_DAYS = 30
const MAX_LEAVES = 500

const newKeys = (): Promise<CryptoKeyPair> => crypto.subtle.generateKey(ALGORITHM, true, ['sign', 'verify'])
const pemOf = (key: CryptoKey): string =>
  KeyObject.from(key as never).export({ type: 'pkcs8', format: 'pem' }) as string

/** It starts a day ago, for clients whose clocks are slow. */
const validFor = (days: number): { notBefore: Date; notAfter: Date } => ({
  notBefore: new Date(Date.now() - DAY_MS),
  notAfter: new Date(Date.now() + days * DAY_MS),
})

async function createCa(): Promise<CaPems> {
  const keys = await newKeys()
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    // Trust stores tell CAs apart by name.
    name: `CN=Postern local CA ${crypto.randomUUID().slice(0, 8)}`,
    keys,
    signingAlgorithm: ALGORITHM,
    ...validFor(CA_DAYS),
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign, true),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
    ],
  })
  return { key: pemOf(keys.privateKey), certificate: certificate.toString('pem') }
}

function checkedKey({ key, certificate }: CaPems, folder: string): KeyObject {
  try {
    const [privateKey, own] = [createPrivateKey(key), new X509Certificate(certificate)]
    if (!own.checkPrivateKey(privateKey)) throw new Error('its key and certificate do not match')
    if (Date.parse(own.validTo) < Date.now()) throw new Error('it has expired')
    return privateKey
  } catch (error) {
    throw new Error(
      `${caKeyPathIn(folder)} cannot be used (${(error as Error).message}); remove it and ca.pem for a new CA`,
    )
  }
}

/** Gives a certificate for a host name or an IP address. */
export type Issuer = (host: string) => Promise<SecureContext>

/** Opens the folder's CA, which is made on first use. */
export async function openLocalCa(folder: string): Promise<Issuer> {
  const pems = await openCaFiles(folder, createCa)
  const der = checkedKey(pems, folder).export({ type: 'pkcs8', format: 'der' })
  const signingKey = await crypto.subtle.importKey('pkcs8', der, ALGORITHM, false, ['sign'])
  const ca = new x509.X509Certificate(pems.certificate)
  const { publicKey, privateKey } = await newKeys()
  // Python's strict checks want the key identifiers and the key usage.
  const common = [
    new x509.BasicConstraintsExtension(false, undefined, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
    new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
    await x509.SubjectKeyIdentifierExtension.create(publicKey),
    await x509.AuthorityKeyIdentifierExtension.create(ca.publicKey),
  ]

  async function issue(host: string): Promise<SecureContext> {
    const leaf = await x509.X509CertificateGenerator.create({
      subject: 'O=Postern',
      issuer: ca.subjectName,
      publicKey,
      signingKey,
      signingAlgorithm: ALGORITHM,
      ...validFor(LEAF_DAYS),
      extensions: [
        ...common,
        new x509.SubjectAlternativeNameExtension([{ type: isIp(host) ? 'ip' : 'dns', value: host }]),
      ],
    })
    return createSecureContext({ key: pemOf(privateKey), cert: `${leaf.toString('pem')}\n${pems.certificate}` })
  }

  const leaves = new LRUCache<string, SecureContext>({
    max: MAX_LEAVES,
    ttl: DAY_MS,
    perf: Date,
    fetchMethod: issue,
    ignoreFetchAbort: true,
  })
  return (host) => leaves.forceFetch(host)
}

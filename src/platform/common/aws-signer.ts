// SigV4 and SigV4A on the AWS SDK's canonical form and key derivation. Its own `sign` looks up the key on each call, does
// ECDSA in script, and has no query form for SigV4A, so the last step is taken here, with the runtime's crypto.
import { Buffer } from 'node:buffer'
import { createHash, createHmac, createPrivateKey, createSecretKey, hash, sign } from 'node:crypto'
import {
  ALGORITHM_IDENTIFIER,
  ALGORITHM_IDENTIFIER_V4A,
  getCanonicalHeaders,
  getSigningKey,
  SignatureV4Base,
} from '@smithy/signature-v4'
import type { Credentials } from '../../aws/credential-sources.ts'
import type { CreateSigner, Signable, SignerOptions } from '../../aws/signing.ts'

type SignText = (text: string) => string

/** The SDK's shape for a hash that may have a key. */
class Sha256 {
  readonly #state

  constructor(key?: string | ArrayBuffer | ArrayBufferView) {
    this.#state = key === undefined ? createHash('sha256') : createHmac('sha256', key as Uint8Array)
  }

  update(data: string | ArrayBuffer | ArrayBufferView): void {
    this.#state.update(data as Uint8Array)
  }

  async digest(): Promise<Uint8Array> {
    return this.#state.digest()
  }
}

/** The SDK leaves out some headers of its own accord. Here the caller has chosen. */
const ALL_HEADERS = { has: () => true } as unknown as Set<string>

class Canonicaliser extends SignatureV4Base {
  constructor({ service, region, keepsPath }: SignerOptions) {
    super({
      service,
      region,
      uriEscapePath: !keepsPath,
      sha256: Sha256,
      credentials: { accessKeyId: '', secretAccessKey: '' },
    })
  }

  hashOf(request: Signable): string {
    const text = this.createCanonicalRequest(
      request as never,
      getCanonicalHeaders(request as never, undefined, ALL_HEADERS),
      request.payloadHash,
    )
    return hash('sha256', Buffer.from(text, 'latin1'), 'hex')
  }
}

async function symmetricKey(
  credentials: Credentials,
  day: string,
  { region, service }: SignerOptions,
): Promise<SignText> {
  // Node takes ten times as long over a key that is plain bytes.
  const key = createSecretKey(await getSigningKey(Sha256, credentials, day, region, service))
  return (text) => createHmac('sha256', key).update(text).digest('hex')
}

/** An ECPrivateKey on P-256 (RFC 5915), inside PKCS #8, up to its 32 bytes. */
const P256_KEY_PREFIX = '3041020100301306072a8648ce3d020106082a8648ce3d030107042730250201010420'

/** The SDK shows the key that it derives only to this method, which is why its version is pinned. */
async function asymmetricKey(
  credentials: Credentials,
  _day: string,
  { region, service }: SignerOptions,
): Promise<SignText> {
  const { SignatureV4a } = await import('@smithy/signature-v4a')
  let scalar = ''
  const getSignature = async (derived: Uint8Array): Promise<string> => {
    scalar = Buffer.from(derived).toString('hex')
    return ''
  }
  const deriver = new SignatureV4a({ credentials, region, service, sha256: Sha256 })
  Object.assign(deriver, { getSignature })
  await deriver.sign({ method: 'GET', protocol: 'https:', hostname: '', path: '/', headers: {} }, {})
  const key = createPrivateKey({ key: Buffer.from(P256_KEY_PREFIX + scalar, 'hex'), format: 'der', type: 'pkcs8' })
  return (text) => sign('sha256', Buffer.from(text), key).toString('hex')
}

export const createSigner: CreateSigner = (options) => {
  const { service, region, isAsymmetric, expiresIn } = options
  const algorithm = isAsymmetric ? ALGORITHM_IDENTIFIER_V4A : ALGORITHM_IDENTIFIER
  const canonicaliser = new Canonicaliser(options)
  let held: { credentials: Credentials; day: string; signText: SignText } | undefined
  let clock = { second: 0, date: '' }

  return async (request, credentials, now) => {
    const second = Math.floor(now / 1000)
    if (second !== clock.second) clock = { second, date: new Date(now).toISOString().replace(/[-:]|\.\d+/g, '') }
    const { date } = clock
    const day = date.slice(0, 8)
    if (held?.credentials !== credentials || held.day !== day)
      held = {
        credentials,
        day,
        signText: await (isAsymmetric ? asymmetricKey : symmetricKey)(credentials, day, options),
      }
    const { accessKeyId, sessionToken } = credentials
    const scope = `${day}/${isAsymmetric ? '' : `${region}/`}${service}/aws4_request`
    const { signText } = held
    const signatureOf = (whole: Signable): string =>
      signText(`${algorithm}\n${date}\n${scope}\n${canonicaliser.hashOf(whole)}`)

    if (expiresIn === undefined) {
      const added: Record<string, string> = { 'x-amz-date': date }
      if (sessionToken) added['x-amz-security-token'] = sessionToken
      if (isAsymmetric) added['x-amz-region-set'] = region
      const headers = { ...request.headers, ...added }
      const names = Object.keys(headers).sort().join(';')
      added.authorization = `${algorithm} Credential=${accessKeyId}/${scope}, SignedHeaders=${names}, Signature=${signatureOf({ ...request, headers })}`
      return added
    }
    const added = {
      'X-Amz-Algorithm': algorithm,
      'X-Amz-Credential': `${accessKeyId}/${scope}`,
      'X-Amz-Date': date,
      'X-Amz-Expires': String(expiresIn),
      'X-Amz-SignedHeaders': Object.keys(request.headers).sort().join(';'),
      ...(sessionToken && { 'X-Amz-Security-Token': sessionToken }),
      ...(isAsymmetric && { 'X-Amz-Region-Set': region }),
    }
    return {
      ...added,
      'X-Amz-Signature': signatureOf({ ...request, query: { ...request.query, ...(added as object) } }),
    }
  }
}

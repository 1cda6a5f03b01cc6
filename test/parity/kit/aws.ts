// Checks a SigV4 or SigV4A signature against the request as it arrived, as an AWS service would.
import { createECDH, createHash, createHmac, createPublicKey, verify } from 'node:crypto'
import { header } from './http.ts'
import { AWS_KEY } from './process.ts'

const sha256 = (data) => createHash('sha256').update(data).digest('hex')
const hmac = (key, data) => createHmac('sha256', key).update(data).digest()
const encode = (text) =>
  encodeURIComponent(text).replace(/[!'()*]/g, (c) => `%${c.charCodeAt(0).toString(16).toUpperCase()}`)
const ECDSA = 'AWS4-ECDSA-P256-SHA256'

function publicKey({ id, secret }) {
  const input = Buffer.concat([
    Buffer.from([0, 0, 0, 1]),
    Buffer.from(`${ECDSA}\0${id}\x01`),
    Buffer.from([0, 0, 1, 0]),
  ])
  const scalar = BigInt(`0x${hmac(`AWS4A${secret}`, input).toString('hex')}`) + 1n
  const curve = createECDH('prime256v1')
  curve.setPrivateKey(scalar.toString(16).padStart(64, '0'), 'hex')
  const [x, y] = [1, 33].map((at) =>
    curve
      .getPublicKey()
      .subarray(at, at + 32)
      .toString('base64url'),
  )
  return createPublicKey({ format: 'jwk', key: { kty: 'EC', crv: 'P-256', x, y } })
}

export function signature(request, key = AWS_KEY) {
  if (!request) return 'nothing was forwarded'
  const [path, query = ''] = request.target.split(/\?(.*)/)
  const params = query
    .split('&')
    .filter(Boolean)
    .map((pair) => pair.split(/=(.*)/))
    .map(([name, value = '']) => [name, value].map(decodeURIComponent))
  const param = (name) => params.find(([each]) => each === `X-Amz-${name}`)?.[1]
  const inHeader = /^(\S+) Credential=(\S+?), ?SignedHeaders=(\S+?), ?Signature=(\w+)$/.exec(
    header(request, 'authorization') ?? '',
  )
  const [algorithm, credential, signed, given] =
    inHeader?.slice(1) ?? ['Algorithm', 'Credential', 'SignedHeaders', 'Signature'].map(param)
  if (!given) return 'unsigned'

  const [id, ...scope] = credential.split('/')
  const isS3 = scope.at(-2) === 's3'
  const payload =
    header(request, 'x-amz-content-sha256') ?? (isS3 && !inHeader ? 'UNSIGNED-PAYLOAD' : sha256(request.body))
  const values = (name) =>
    request.headers.filter(([each]) => each === name).map(([, value]) => value.trim().replace(/ +/g, ' '))
  const canonical = [
    request.method,
    path
      .split('/')
      .map((segment) => encode(isS3 ? decodeURIComponent(segment) : segment))
      .join('/'),
    params
      .filter(([name]) => name !== 'X-Amz-Signature')
      .map((pair) => pair.map(encode).join('\0'))
      .sort()
      .join('&')
      .replaceAll('\0', '='),
    signed
      .split(';')
      .map((name) => `${name}:${values(name).join(',')}\n`)
      .join(''),
    signed,
    payload,
  ].join('\n')
  const toSign = [
    algorithm,
    param('Date') ?? header(request, 'x-amz-date'),
    scope.join('/'),
    sha256(Buffer.from(canonical, 'latin1')),
  ].join('\n')
  const matches =
    algorithm === ECDSA
      ? verify('sha256', Buffer.from(toSign), publicKey(key), Buffer.from(given, 'hex'))
      : hmac(scope.reduce(hmac, `AWS4${key.secret}`), toSign).toString('hex') === given
  return {
    valid:
      matches &&
      id === key.id &&
      signed.split(';').includes('host') &&
      ['UNSIGNED-PAYLOAD', sha256(request.body)].includes(payload),
    algorithm,
    scope: scope.slice(1).join('/'),
    payload: payload === 'UNSIGNED-PAYLOAD' ? 'unsigned' : 'signed',
    regions: param('Region-Set') ?? header(request, 'x-amz-region-set') ?? null,
    expires: param('Expires') ?? null,
    token: param('Security-Token') ?? header(request, 'x-amz-security-token') ?? null,
  }
}

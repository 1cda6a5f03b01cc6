// AWS's own vectors, from ../shared/vectors, in headers and in the query.
import { createPublicKey, hash, verify } from 'node:crypto'
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { readQuery, s3Path } from '../../src/aws/signing.ts'
import { toByteString } from '../../src/http/byte-string.ts'
import { createSigner } from '../../src/platform/common/aws-signer.ts'
import { signature as judge } from '../parity/kit/aws.ts'

const VECTORS = '../shared/vectors/aws-signing'

function parseRequest(text) {
  const [head, body = ''] = text.split('\n\n')
  const [, method, path, query = ''] = /^(\S+) ([^?\n]*)(\?.*)? HTTP/.exec(head)
  const headers = {}
  for (const [, name, value] of head.replace(/\n +/g, ' ').matchAll(/^([\w-]+):(.*)$/gm))
    headers[name.toLowerCase()] = [headers[name.toLowerCase()] ?? [], value.trim()].flat().join()
  return {
    method,
    path,
    query: readQuery(toByteString(query), false).query,
    headers,
    payloadHash: hash('sha256', body),
  }
}

describe.skipIf(!existsSync(VECTORS)).for(['v4', 'v4a'])('%s', (suite) => {
  test.for(existsSync(VECTORS) ? readdirSync(`${VECTORS}/${suite}`) : [])('%s', async (name) => {
    const read = (file) => readFileSync(`${VECTORS}/${suite}/${name}/${file}`, 'utf8')
    const {
      credentials: key,
      region,
      service,
      normalize,
      sign_body,
      omit_session_token,
      ...context
    } = JSON.parse(read('context.json'))
    // Postern has no option to add the token after signing, so that vector is signed as if it had none.
    const sessionToken = omit_session_token ? undefined : key.token
    const credentials = { accessKeyId: key.access_key_id, secretAccessKey: key.secret_access_key, sessionToken }
    for (const place of ['header', 'query']) {
      const request = parseRequest(read('request.txt'))
      if (!normalize) request.path = s3Path(toByteString(request.path))
      if (sign_body && place === 'header') request.headers['x-amz-content-sha256'] = request.payloadHash
      const expiresIn = place === 'query' ? context.expiration_in_seconds : undefined
      const signer = createSigner({ service, region, isAsymmetric: suite === 'v4a', keepsPath: !normalize, expiresIn })
      const added = await signer(request, credentials, Date.parse(context.timestamp))
      const signature = added['X-Amz-Signature'] ?? added.authorization.split('Signature=')[1]
      if (suite === 'v4') expect(signature).toBe(read(`${place}-signature.txt`).trim())
      else if (!existsSync(`${VECTORS}/${suite}/${name}/public-key.json`)) {
        // Two vectors come without results, so the parity kit's verifier judges them.
        const inQuery = expiresIn ? `&${new URLSearchParams(added)}` : ''
        const headers = Object.entries({ ...request.headers, ...(!expiresIn && added) })
        const sent = { method: request.method, target: read('request.txt').split(' ')[1] + inQuery, headers, body: '' }
        expect(judge(sent, { id: key.access_key_id, secret: key.secret_access_key }).valid).toBe(true)
      } else {
        const { X, Y } = JSON.parse(read('public-key.json'))
        const [x, y] = [X, Y].map((hex) => Buffer.from(hex, 'hex').toString('base64url'))
        const publicKey = createPublicKey({ format: 'jwk', key: { kty: 'EC', crv: 'P-256', x, y } })
        expect(
          verify('sha256', Buffer.from(read(`${place}-string-to-sign.txt`)), publicKey, Buffer.from(signature, 'hex')),
        ).toBe(true)
      }
    }
  })
})

// Each source of credentials, against a server on loopback.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { CredentialKeeper } from '../../src/aws/credential-keeper.ts'
import { signature } from '../parity/kit/aws.ts'
import { header } from '../parity/kit/http.ts'
import { eventually } from '../parity/kit/process.ts'
import { folderWith, origin, postern, serveShort } from '../support/postern.ts'

const NO_KEYS = { AWS_ACCESS_KEY_ID: undefined, AWS_SECRET_ACCESS_KEY: undefined }
const keyNumber = (n) => ({ id: `AKID${n}`, secret: `secret${n}` })

const asJson = ({ id, secret }, expiry) =>
  JSON.stringify({ AccessKeyId: id, SecretAccessKey: secret, Token: 'session', Expiration: expiry })

const asXml = ({ id, secret }, expiry) =>
  `<AssumeRoleWithWebIdentityResponse xmlns="https://sts.amazonaws.com/doc/2011-06-15/"><AssumeRoleWithWebIdentityResult><Credentials><AccessKeyId>${id}</AccessKeyId><SecretAccessKey>${secret}</SecretAccessKey><SessionToken>session</SessionToken><Expiration>${expiry}</Expiration></Credentials></AssumeRoleWithWebIdentityResult></AssumeRoleWithWebIdentityResponse>`

/** `proofIn` gives what a request shows of the token file, or for IMDS of the token that it was given. */
const SOURCES = {
  'web identity': {
    env: (url, file) => ({
      AWS_ENDPOINT_URL_STS: url,
      AWS_WEB_IDENTITY_TOKEN_FILE: file,
      AWS_ROLE_ARN: 'arn:aws:iam::123456789012:role/a',
    }),
    proofIn: ({ body }) => new URLSearchParams(String(body)).get('WebIdentityToken'),
    format: asXml,
  },
  'the container agent': {
    env: (url, file) => ({
      AWS_CONTAINER_CREDENTIALS_FULL_URI: `${url}/keys`,
      AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE: file,
    }),
    proofIn: (request) => header(request, 'authorization'),
    format: asJson,
  },
  'instance metadata': {
    env: (url) => ({ AWS_EC2_METADATA_DISABLED: undefined, AWS_EC2_METADATA_SERVICE_ENDPOINT: url }),
    before: ({ method, target }, token) => (method === 'PUT' ? token : target.endsWith('/') && 'role'),
    proofIn: (request) => header(request, 'x-aws-ec2-metadata-token'),
    format: asJson,
  },
}

async function signingGateway(env, options = {}) {
  const aws = await origin()
  const filters = [{ aws_request_signing: { service_name: 'sqs', region: 'us-west-2', ...options } }]
  const gateway = await serveShort({ filters, routes: [{ to: aws.url }] }, { env: { ...NO_KEYS, ...env } })
  const status = async () => (await fetch(gateway.url)).status
  return {
    ...gateway,
    aws,
    status,
    isSignedWith: async (key) => (await status()) === 200 && signature(aws.seen.at(-1), key).valid,
  }
}

describe.for(Object.entries(SOURCES))('%s', ([name, { env, before, proofIn, format }]) => {
  async function setUp(lifetimeMs) {
    const file = join(folderWith(), 'token')
    const state = { issued: 0, token: '', isDown: false }
    function rotate(token) {
      state.token = token
      writeFileSync(file, token)
    }
    rotate('first')
    const server = await origin((request, response) => {
      const early = before?.(request, state.token)
      if (early) return response.end(early)
      if (state.isDown || proofIn(request) !== state.token) return response.writeHead(500).end()
      response.end(format(keyNumber(++state.issued), new Date(Date.now() + lifetimeMs).toISOString()))
    })
    return { state, rotate, ...(await signingGateway(env(server.url, file))) }
  }

  test('is asked once for all who wait, and again with the new token before expiry', async () => {
    const { state, rotate, status, aws, isSignedWith } = await setUp(4000)
    expect(await Promise.all(Array.from({ length: 10 }, status))).toEqual(Array(10).fill(200))
    expect([state.issued, signature(aws.seen[0], keyNumber(1))]).toMatchObject([1, { valid: true, token: 'session' }])
    rotate('second')
    await eventually(() => state.issued === 2)
    await eventually(() => isSignedWith(keyNumber(2)))
  })

  test('fails: expired keys are not used, the log says where it looked, and it recovers', async () => {
    const { state, status, output, isSignedWith } = await setUp(1500)
    expect(await status()).toBe(200)
    state.isDown = true
    await eventually(async () => (await status()) === 503)
    expect(output()).toMatch(
      new RegExp(`no AWS credentials were found in: AWS_ACCESS_KEY_ID.*credentials file.*${name}`),
    )
    state.isDown = false
    await eventually(() => isSignedWith(keyNumber(state.issued)))
    expect(output()).not.toMatch(/secret\d/)
  })
})

test('instance metadata is not asked when it is disabled', async () => {
  const server = await origin()
  const { status, output } = await signingGateway({ AWS_EC2_METADATA_SERVICE_ENDPOINT: server.url })
  expect([await status(), server.seen]).toEqual([503, []])
  await eventually(() => output().includes('AWS_EC2_METADATA_DISABLED is true'))
})

test('the environment comes before the file, unless a custom chain leaves it out', async () => {
  const profile = '\ufeff# keys\r\n[default]\r\naws_access_key_id=AKID2 ; old\r\naws_secret_access_key = secret2\r\n'
  const env = {
    AWS_ACCESS_KEY_ID: 'AKID1',
    AWS_SECRET_ACCESS_KEY: 'secret1',
    HOME: folderWith({ '.aws/credentials': profile }),
    AWS_SHARED_CREDENTIALS_FILE: undefined,
  }
  const credential_provider = { custom_credential_provider_chain: true, credentials_file_provider: {} }
  expect(await (await signingGateway(env)).isSignedWith(keyNumber(1))).toBe(true)
  expect(await (await signingGateway(env, { credential_provider })).isSignedWith(keyNumber(2))).toBe(true)
})

test('the region may come from the config file, and without one the load fails', async () => {
  const config = { filters: [{ aws_request_signing: { service_name: 'sqs' } }], routes: [{ respond: 200 }] }
  const cwd = folderWith({ config: '[profile work]\nregion = eu-south-2\n', 'a.json': JSON.stringify(config) })
  const env = {
    AWS_ACCESS_KEY_ID: 'AKID1',
    AWS_SECRET_ACCESS_KEY: 'secret1',
    AWS_CONFIG_FILE: join(cwd, 'config'),
    AWS_PROFILE: 'work',
  }
  const { status, aws } = await signingGateway(env, { region: undefined })
  expect([await status(), signature(aws.seen[0]).scope]).toEqual([200, 'eu-south-2/sqs/aws4_request'])
  expect(await postern(['check', '-c', 'a.json'], { cwd })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('AWS_REGION'),
  })
})

test('credentials last 60 s and one refresh fails: new ones are in use before the old expire, from the same source', async () => {
  let [now, due, asked] = [0, undefined, 0]
  function later(delayMs, task) {
    due = { at: now + delayMs, task }
    return { cancel() {} }
  }
  function fetch() {
    if (++asked === 2) throw new Error('down')
    return { accessKeyId: `AKID${asked}`, secretAccessKey: 's', expiration: new Date(now + 60_000) }
  }
  const other = { name: 'other', fetch: () => ({ accessKeyId: 'OTHER', secretAccessKey: 's' }) }
  const keeper = new CredentialKeeper([{ name: 'role', fetch }, other], { now: () => now, later, log() {} })
  const used = [(await keeper.fetch()).accessKeyId]
  for (const _ of ['fails', 'works']) {
    now = due.at
    await due.task()
    used.push(keeper.current.accessKeyId)
  }
  expect(used).toEqual(['AKID1', 'AKID1', 'AKID3'])
  expect(now).toBeLessThan(60_000)
})

// Lambda and signing beyond what Envoy does, against a stand-in that checks signatures.
import { describe, expect, test } from 'vitest'
import { signature } from '../parity/kit/aws.ts'
import { ARN, cluster, connectionManager, egress, lambda, route, signing, socket } from '../parity/kit/config.ts'
import { header } from '../parity/kit/http.ts'
import { eventually } from '../parity/kit/process.ts'
import { folderWith, origin, postern, serveShort, textOf } from '../support/postern.ts'
import { RUNTIMES, scenario } from '../support/runtimes.ts'

const signedNames = (sent) => /SignedHeaders=(.*),/.exec(header(sent, 'authorization'))[1].split(';')
const answering = (result) => (_, response) => response.end(JSON.stringify(result))

describe.for(RUNTIMES)('%s', ([, launcher]) => {
  test(
    'what is signed is what is sent, after rewrites, and nothing that may change',
    scenario(launcher, async (t) => {
      const rewrites = { prefix_rewrite: '/new/', host_rewrite_literal: 'api.test' }
      const gateway = await t.http({ filters: [signing()], routes: [route('/', 'origin', rewrites)] })
      const changing = ['x-envoy-retry-on', 'cf-ray', 'x-real-ip', 'accept-encoding'].map((name) => [name, '5xx'])
      const headers = { host: 'localhost:9500', 'x-amz-meta-a': ['caf\xc3\xa9', '2'], ...Object.fromEntries(changing) }
      const [sent] = (await gateway.send('GET /a?q=a+b&X-Amz-Signature=old', headers)).upstream
      expect([sent.target, signedNames(sent)]).toEqual([
        '/new/a?q=a%20b',
        ['host', 'x-amz-content-sha256', 'x-amz-date', 'x-amz-meta-a', 'x-request-id'],
      ])
      expect(signature(sent).valid).toBe(true)
    }),
  )

  test(
    'a key for S3 is escaped once, and an escaped dot segment is refused',
    scenario(launcher, async (t) => {
      const gateway = await t.http({ filters: [signing({ service_name: 's3' })] })
      const [sent] = (await gateway.send('GET /a+b@c%20d%25//%c3%a9(1)%2Fe?prefix=a/b&acl')).upstream
      expect([sent.target, signature(sent).valid]).toEqual([
        '/a%2Bb%40c%20d%25//%C3%A9%281%29/e?prefix=a%2Fb&acl',
        true,
      ])
      for (const target of ['/a/..%2Fb', '/?a=%ff'])
        expect(await gateway.send(`GET ${target}`)).toMatchObject({ status: 400, upstream: [] })
    }),
  )

  test(
    'without credentials nothing is sent, whatever the body',
    scenario(launcher, async (t) => {
      const env = { AWS_SECRET_ACCESS_KEY: undefined }
      const manager = { http_protocol_options: { enable_trailers: true } }
      const withTrailers =
        'POST / HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n1\r\na\r\n0\r\nx-sum: 1\r\n\r\n'
      for (const filter of [signing(), signing({ use_unsigned_payload: true }), lambda()]) {
        const gateway = await t.http({ filters: [filter], originCluster: egress, env, manager })
        for (const reply of [await gateway.send('GET /'), await gateway.raw(withTrailers)])
          expect(reply).toMatchObject({ status: 503, upstream: [] })
      }
    }),
  )

  test(
    "the client's headers are in the event, and not on the Invoke call",
    scenario(launcher, async (t) => {
      const gateway = await t.http({ reply: answering({}), filters: [lambda()], originCluster: egress })
      const headers = { 'x-amzn-vpc-id': 'v', 'x-amz-log-type': 'Tail', authorization: 'Bearer t' }
      const [call] = (await gateway.send('GET /', headers)).upstream
      expect(JSON.parse(call.body).headers).toMatchObject(headers)
      expect([header(call, 'x-amzn-vpc-id'), header(call, 'x-amz-log-type'), signature(call).valid]).toEqual([
        undefined,
        undefined,
        true,
      ])
    }),
  )

  test(
    "a payload past Lambda's limit is a 413 before any call, counting what base64 adds",
    scenario(launcher, async (t) => {
      for (const [fields, fits, passes] of [
        [{ payload_passthrough: true }, 6 << 20, (6 << 20) + 1],
        [{ payload_passthrough: true, invocation_mode: 'ASYNCHRONOUS' }, 1 << 20, (1 << 20) + 1],
        [{}, 4 << 20, 5 << 20],
      ]) {
        const gateway = await t.http({ reply: answering({}), filters: [lambda(fields)], originCluster: egress })
        // Without a length, so that all of it is read.
        const post = (size) =>
          fetch(`http://127.0.0.1:${gateway.port}`, {
            method: 'POST',
            body: new Blob([Buffer.alloc(size, 0xff)]).stream(),
            duplex: 'half',
          })
        t.log.length = 0
        expect([(await post(fits)).status, (await post(passes)).status, t.log.length]).toEqual([200, 413, 1])
      }
    }),
  )
})

async function shortLambda(reply, to = ARN, more = {}) {
  const aws = await origin(reply)
  return { aws, ...(await serveShort({ routes: [{ to, ...more }] }, { env: { AWS_ENDPOINT_URL_LAMBDA: aws.url } })) }
}

test("an ARN is the whole config: the host is AWS's, and the event has the route's edits", async () => {
  const edits = { prefix: '/api', rewrite: '/v1', request_headers: { 'x-a': '1' } }
  const { url, aws } = await shortLambda(
    answering({ body: 'hi' }),
    { lambda: { arn: ARN, event_format: 'camel_case' } },
    edits,
  )
  expect(await textOf(`${url}/api/a?b=1`)).toBe('hi')
  const [call] = aws.seen
  expect([header(call, 'host'), signature(call).valid]).toEqual([`127.0.0.1:${aws.port}`, true])
  expect(JSON.parse(call.body)).toMatchObject({
    rawPath: '/v1/a?b=1',
    queryStringParameters: { b: '1' },
    headers: { 'x-a': '1' },
    isBase64Encoded: false,
  })
  const cwd = folderWith({ 'a.yaml': 'routes: [{ to: "arn:aws-cn:lambda:cn-north-1:123456789012:function:f:live" }]' })
  expect((await postern(['expand', '-c', 'a.yaml'], { cwd })).stdout).toContain(
    'address: lambda.cn-north-1.amazonaws.com.cn',
  )
})

test('errors of the function and of Lambda are logged, and not shown', async () => {
  const replies = [
    (response) => response.setHeader('x-amz-function-error', 'Unhandled').end('{"errorMessage":"table users is gone"}'),
    (response) => response.writeHead(403).end('{"message":"role/gateway may not\\n\\nx-amz-security-token:hush"}'),
  ]
  const { url, output } = await shortLambda((_, response) => replies.shift()(response))
  const got = [await fetch(url), await fetch(url)]
  expect(got.map(({ status }) => status)).toEqual([502, 403])
  expect((await Promise.all(got.map((reply) => reply.text()))).join()).not.toMatch(/users|role/)
  await eventually(() => /table users is gone.*role\/gateway/s.test(output()))
  expect(output()).not.toContain('hush')
})

test.for([
  [null],
  [{ statusCode: 101 }],
  [{ headers: { 'x-a': 'a\r\nb: c' } }],
  [{ headers: { 'x a': '1' } }],
  [{ body: {} }],
  [{ body: '%%', isBase64Encoded: true }],
])('the result %j is a 500', async ([result]) => {
  expect((await fetch((await shortLambda(answering(result))).url)).status).toBe(500)
})

test("a result's own framing is not believed, and for API Gateway one without a status is the body", async () => {
  const framed = await shortLambda(
    answering({ headers: { 'Content-Length': 99, 'transfer-encoding': 'chunked' }, body: 'é' }),
  )
  const bare = await shortLambda(answering({ a: 1 }), { lambda: { arn: ARN, event_format: 'API_GATEWAY_V2' } })
  expect([await textOf(framed.url), await textOf(bare.url)]).toEqual(['é', '{"a":1}'])
})

test('check warns when the filter has no cluster to act on, and says what the edge needs', async () => {
  const configWith = (host, ...more) =>
    JSON.stringify({
      static_resources: {
        listeners: [{ address: socket(1), filter_chains: [{ filters: [connectionManager({ filters: [lambda()] })] }] }],
        clusters: [cluster('origin', { port: 443, address: host }, { type: 'LOGICAL_DNS' }), ...more],
      },
    })
  const cwd = folderWith({
    'web.json': configWith('example.test'),
    'aws.json': configWith('lambda.us-west-2.amazonaws.com'),
    'sts.json': configWith('lambda.us-west-2.amazonaws.com', cluster('sts_token_service_internal', { port: 1 })),
  })
  const said = async (...words) => (await postern(['check', '-c', ...words], { cwd })).stderr
  expect([await said('web.json'), await said('aws.json')]).toEqual([expect.stringContaining('never acts'), ''])
  expect(await said('sts.json')).toContain('set `AWS_ENDPOINT_URL_STS`')
  expect(await said('aws.json', '--edge')).toContain('the secrets `AWS_ACCESS_KEY_ID`')
})

test('credentials reach neither the admin pages nor the access log', async () => {
  const aws = await origin()
  const inline_credential = { access_key_id: 'AKIDHUSH', secret_access_key: 'hush', session_token: 'hush' }
  const filters = [
    {
      aws_request_signing: {
        service_name: 'sqs',
        region: 'r',
        query_string: {},
        credential_provider: { inline_credential },
      },
    },
  ]
  const { url, adminUrl, output } = await serveShort({ access_log: true, filters, routes: [{ to: aws.url }] })
  await textOf(`${url}/queue`)
  await eventually(() => output().includes('/queue'))
  expect(aws.seen[0].target).toContain('X-Amz-Security-Token=hush')
  expect(output() + (await textOf(`${adminUrl}/config_dump`))).not.toMatch(/hush/i)
})

test('an aws-chunked upload keeps its marker or is refused, and a mirror gets no signature', async () => {
  const [aws, mirror] = [await origin(), await origin()]
  const routeOf = (path, more) => ({
    path,
    to: aws.url,
    mirror: mirror.url,
    filters: [{ aws_request_signing: { service_name: 's3', region: 'r', ...more } }],
  })
  const { url } = await serveShort({
    routes: [routeOf('/unsigned', { use_unsigned_payload: true }), routeOf('/signed')],
  })
  const marker = 'STREAMING-UNSIGNED-PAYLOAD-TRAILER'
  const put = async (path) =>
    (await fetch(url + path, { method: 'PUT', body: '0\r\n\r\n', headers: { 'x-amz-content-sha256': marker } })).status
  expect([await put('/unsigned'), await put('/signed'), header(aws.seen[0], 'x-amz-content-sha256')]).toEqual([
    200,
    400,
    marker,
  ])
  expect(header(await eventually(() => mirror.seen[0]), 'authorization')).toBeUndefined()
})

test("a function's 304 gets no type of the gateway's, which a cache would keep", async () => {
  const { url } = await shortLambda(answering({ statusCode: 304 }))
  expect((await fetch(url)).headers.has('content-type')).toBe(false)
})

import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { signature } from '../kit/aws.ts'
import { ARN, asUpstreamFilter, cluster, egress, lambda, perRoute, route, signing } from '../kit/config.ts'
import { header } from '../kit/http.ts'
import { brief, forwarded, lines, noise, received } from '../kit/views.ts'

const signed = (exchange, key) => signature(exchange.upstream.at(-1), key)
const invoked = (exchange) => ({
  ...forwarded(exchange, 'x-amz-invocation-type'),
  upstream: brief(exchange).upstream.map(decodeURIComponent),
  signature: signed(exchange),
})

const RESULTS = {
  '/snake':
    '{"status_code":201,"headers":{"x-a":"1"},"cookies":["a=1; HttpOnly","b=2"],"body":"aGk=","is_base64_encoded":true}',
  '/camel': '{"statusCode":202,"headers":{"content-type":"text/html"},"body":"<b>hi</b>","isBase64Encoded":false}',
  '/bare': '{"body":"only a body"}',
  '/broken': 'not json',
  '/api-gateway': '{"statusCode":200,"multiValueHeaders":{"x-a":["1","2"]},"body":"hi"}',
}

function invoke(request, response) {
  const event = JSON.parse(request.body)
  const path = event.rawPath ?? event.raw_path
  if (path === '/throws')
    return response.writeHead(200, { 'x-amz-function-error': 'Unhandled' }).end('{"errorMessage":"secret detail"}')
  if (path === '/throttled') return response.writeHead(429).end('{"message":"Rate Exceeded."}')
  response.end(RESULTS[path] ?? '{}')
}

export default {
  async 'Lambda, JSON'(t) {
    const gateway = await t.http({ reply: invoke, filters: [lambda()], originCluster: egress })
    const event = async (...request) => {
      const exchange = await gateway.send(...request)
      const {
        headers: { 'x-request-id': _, ...headers },
        ...rest
      } = JSON.parse(exchange.upstream[0].body)
      return { ...rest, headers, valid: signed(exchange).valid }
    }
    t.same(
      'event',
      await event(
        'POST /a/b?x=1&y=a%20b&flag',
        { 'content-type': 'application/json', 'x-twice': ['1', '2'], authorization: 'Bearer t' },
        '{"é":1}',
      ),
    )
    t.same('binary body', await event('PUT /', { 'content-type': 'image/png' }, Buffer.from([0, 255, 1])))
    t.same('no body', await event('GET /'))
    t.better('the last parameter wins', Object.values((await event('GET /?x=1&x=2')).query_string_parameters ?? {}), [
      '2',
    ])
    for (const path of ['/snake', '/camel', '/bare']) {
      const exchange = await gateway.send(`GET ${path}`)
      t.same(path, {
        ...received(exchange, 'x-a', 'content-type'),
        upstream: null,
        cookies: lines(exchange.headers).filter((line) => line.startsWith('set-cookie')),
      })
    }
    t.same('/broken', (await gateway.send('GET /broken')).status)
    t.same('stats', await gateway.stats('http.in.aws_lambda.', 'server_error'))
    t.same('/throttled', (await gateway.send('GET /throttled')).status)
    t.better(
      'a function error is a 5xx',
      await gateway.send('GET /throws').then(({ status, body }) => status >= 500 && !body.includes('secret')),
      true,
    )
    t.better(
      'multiValueHeaders',
      await gateway.send('GET /api-gateway').then((reply) => [reply.status, header(reply, 'x-a')]),
      [200, '1, 2'],
    )
  },

  async 'Lambda, passthrough and per route'(t) {
    const other = {
      invoke_config: {
        arn: 'arn:aws:lambda:eu-west-1:123456789012:function:other:prod',
        payload_passthrough: true,
        invocation_mode: 'ASYNCHRONOUS',
        host_rewrite: 'lambda.test',
      },
    }
    const gateway = await t.http({
      filters: [lambda({ payload_passthrough: true })],
      originCluster: egress,
      clusters: [cluster('web', await t.origin('web'))],
      routes: [
        route('/other', 'origin', {}, perRoute('aws_lambda', 'PerRouteConfig', other)),
        route('/web', 'web'),
        route('/', 'origin'),
      ],
    })
    t.same('passthrough', invoked(await gateway.send('PUT /x?y=1', {}, 'raw')))
    const routed = await gateway.send('POST /other', {}, 'raw')
    t.same('per route', { ...invoked(routed), host: header(routed.upstream[0], 'host') })
    t.same('a cluster without the metadata', brief(await gateway.send('GET /web')))
  },

  async 'Lambda, as an upstream filter'(t) {
    const gateway = await t.http({ originCluster: asUpstreamFilter(lambda({ payload_passthrough: true })) })
    t.same('invoked', invoked(await gateway.send('POST /', {}, 'raw')))
  },

  async SigV4(t) {
    const override = (prefix, fields) =>
      route(
        prefix,
        'origin',
        {},
        perRoute('aws_request_signing', 'AwsRequestSigningPerRoute', {
          stat_prefix: 'route',
          aws_request_signing: { service_name: 's3', region: 'eu-west-1', ...fields },
        }),
      )
    const gateway = await t.http({
      filters: [signing({ match_excluded_headers: [{ prefix: 'x-skip' }] })],
      routes: [
        override('/s3', { use_unsigned_payload: true, host_rewrite: 'bucket.test' }),
        override('/query', { query_string: { expiration_time: '3s' }, use_unsigned_payload: true }),
        override('/v4a', {
          service_name: 'vpc-lattice-svcs',
          signing_algorithm: 'AWS_SIGV4A',
          region: 'us-east-*,eu-west-1',
        }),
        route('/', 'origin'),
      ],
    })
    const exchange = await gateway.send(
      'POST /a?b=2&a=1&a=0&e',
      { 'x-skip-me': '1', 'x-spaced': 'a   b', 'x-forwarded-for': '192.0.2.1' },
      'body',
    )
    t.same('POST', signed(exchange))
    t.same(
      'excluded',
      ['x-skip-me', 'x-spaced', 'x-forwarded-for'].map((name) =>
        header(exchange.upstream[0], 'authorization').includes(name),
      ),
    )
    for (const target of [
      '/my%20file',
      '/?q=a%20b&r=%2F',
      '/s3/my%20file',
      '/s3/mac@2x.png',
      '/s3/a//b',
      '/query/key?versionId=1',
      '/v4a/x',
    ])
      t.same(target, signed(await gateway.send(`GET ${target}`)))
    t.same('host_rewrite', forwarded(await gateway.send('GET /s3'), 'host'))
    t.same(
      'already signed',
      signed(
        await gateway.send('GET /', {
          authorization: 'old',
          'x-amz-date': '20000101T000000Z',
          'x-amz-security-token': 'old',
        }),
      ),
    )
    t.same('past the buffer limit', brief(await gateway.send('PUT /', {}, noise(2e6))))
    t.same('unsigned payloads stream', signed(await gateway.send('PUT /s3/large', {}, noise(2e6))))
    t.same(
      'stats',
      await gateway.stats('http.in.aws_request_signing.', 'signing_added', 'payload_signing_added', 'signing_failed'),
    )
  },

  async 'SigV4, after rewrites and on retries'(t) {
    const gateway = await t.http({
      reply: (_, response) => response.writeHead(t.log.length > 1 ? 200 : 503).end(),
      originCluster: asUpstreamFilter(signing()),
      routes: [
        route('/old', 'origin', {
          prefix_rewrite: '/new',
          host_rewrite_literal: 'api.test',
          retry_policy: { retry_on: '5xx' },
        }),
      ],
    })
    const exchange = await gateway.send('POST /old', {}, 'body')
    t.same('each try', { ...brief(exchange), valid: exchange.upstream.map((sent) => signature(sent).valid) })
  },

  async 'more options of signing'(t) {
    const key = { id: 'AKIDINLINE', secret: 'inline-secret' }
    const inline_credential = { access_key_id: key.id, secret_access_key: key.secret, session_token: 'a/b+c=' }
    const own = {
      service_name: 'vpc-lattice-svcs',
      signing_algorithm: 'AWS_SIGV4A',
      query_string: {},
      credential_provider: { inline_credential },
    }
    const gateway = await t.http({
      filters: [signing({ region: undefined, match_included_headers: [{ prefix: 'x-in' }] })],
      routes: [
        route(
          '/own',
          'origin',
          {},
          perRoute('aws_request_signing', 'AwsRequestSigningPerRoute', {
            stat_prefix: 'own',
            aws_request_signing: own,
          }),
        ),
        route('/', 'origin'),
      ],
      env: { AWS_DEFAULT_REGION: 'eu-north-1', AWS_SIGV4A_SIGNING_REGION_SET: 'eu-*' },
    })
    const exchange = await gateway.send(
      'POST /',
      { 'x-in': '1', 'x-out': '1', 'x-amz-meta-a': '1', 'content-type': 'a/b' },
      'body',
    )
    t.same('included', [signed(exchange), /SignedHeaders=(.*),/.exec(header(exchange.upstream[0], 'authorization'))[1]])
    t.same('SigV4A in the query', signed(await gateway.send('GET /own?a=1'), key))
    t.same("a route's stats", (await (await gateway.admin('/stats')).text()).match(/^.*own.*\.signing_added.*/gm))
  },

  async 'more options of Lambda'(t) {
    const key = { id: 'AKIDINLINE', secret: 'inline-secret' }
    const arn = `${ARN.replace('aws:lambda:us-west-2', 'aws-cn:lambda:cn-north-1')}:$LATEST`
    const filters = [
      lambda({ arn, credentials: { access_key_id: key.id, secret_access_key: key.secret, session_token: 'token' } }),
    ]
    const gateway = await t.http({ reply: invoke, filters, originCluster: egress })
    t.same('inline credentials, in another partition', signed(await gateway.send('GET /'), key).scope)
    const bodyOf = async (headers, bytes) => {
      const { body, is_base64_encoded } = await gateway
        .send('POST /', headers, bytes)
        .then(({ upstream }) => JSON.parse(upstream[0]?.body ?? '{}'))
      return [body, is_base64_encoded]
    }
    t.better('text without a type', await bodyOf({}, 'é'), ['é', false])
    t.same('bytes without a type', await bodyOf({}, Buffer.from([3, 0xf1])))
    t.same('a form', await bodyOf({ 'content-type': 'application/x-www-form-urlencoded' }, 'a=1'))
    t.better('JSON with a charset', await bodyOf({ 'content-type': 'application/json; charset=utf-8' }, '{}'), [
      '{}',
      false,
    ])
  },

  async 'keys and region from files'(t) {
    const key = { id: 'AKIDPROFILE', secret: 'secret-from-the-file' }
    const file = join(t.folder, 'credentials')
    writeFileSync(
      file,
      `[default]\naws_access_key_id = no\n\n[work]\naws_access_key_id = ${key.id}\naws_secret_access_key = ${key.secret}\naws_session_token = token\nregion = ap-south-1\n`,
    )
    const gateway = await t.http({
      filters: [signing({ region: undefined })],
      env: {
        AWS_ACCESS_KEY_ID: undefined,
        AWS_SECRET_ACCESS_KEY: undefined,
        AWS_SHARED_CREDENTIALS_FILE: file,
        AWS_PROFILE: 'work',
      },
    })
    t.same('profile', signed(await gateway.send('GET /'), key))
  },
}

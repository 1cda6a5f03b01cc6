import { cluster, fileLog, route, textFormat } from '../kit/config.ts'
import { requestBytes } from '../kit/http.ts'

const reply = (request, response) => {
  if (request.target.includes('slow')) return
  if (request.target.includes('reset')) return response.destroy()
  if (request.target.includes('cut')) return response.write('part', () => setTimeout(() => response.destroy(), 50))
  response.writeHead(request.target.includes('fail') ? 503 : 200, { 'x-up': 'u' }).end('hello')
}

export default {
  async 'the default format'(t) {
    const gateway = await t.http({
      reply,
      manager: { access_log: [fileLog(t.logFile)] },
      routes: [route('/old', 'origin', { prefix_rewrite: '/new' })],
    })
    const steady = (line) =>
      line
        .replace(/^\[\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z\]/, '[time]')
        .replace(/ \d+ (\d+|-) "/, (_, service) => ` <n> ${service === '-' ? '-' : '<n>'} "`)
        .replace(`:${gateway.origin.port}`, ':<port>')
    for (const target of ['/old?q=1', '/none']) {
      await gateway.send(
        `POST ${target}`,
        { 'user-agent': 'agent', 'x-request-id': 'id', 'x-forwarded-for': '192.0.2.1' },
        target === '/none' ? undefined : 'abc',
      )
      t.same(target, steady(await gateway.nextLogLine()))
    }
  },

  async 'flags and details'(t) {
    const format =
      '%RESPONSE_CODE% %RESPONSE_FLAGS% %RESPONSE_FLAGS_LONG% %RESPONSE_CODE_DETAILS% %UPSTREAM_REQUEST_ATTEMPT_COUNT% %UPSTREAM_CLUSTER%\n'
    const gateway = await t.http({
      reply,
      manager: { access_log: [fileLog(t.logFile, textFormat(format))], normalize_path: true },
      clusters: [cluster('dead', await t.deadHost()), cluster('none', [])],
      routes: [
        route('/dead', 'dead'),
        route('/none', 'none'),
        route('/timeout', 'origin', { timeout: '0.2s' }),
        route('/idle', 'origin', { idle_timeout: '0.2s' }),
        route('/retry', 'origin', { retry_policy: { retry_on: '5xx', per_try_timeout: '0.2s' } }),
        route('/up', 'origin'),
        { match: { prefix: '/named' }, route: { cluster_header: 'x-cluster' } },
        { match: { prefix: '/direct' }, direct_response: { status: 200 } },
        { match: { prefix: '/moved' }, redirect: { path_redirect: '/' } },
      ],
    })
    const targets = [
      '/up/reset',
      '/up',
      '/up/cut',
      '/dead',
      '/none',
      '/timeout/slow',
      '/idle/slow',
      '/retry/fail',
      '/retry/slow',
      '/named',
      '/direct',
      '/moved',
      '/nothing',
      '/a%00',
    ]
    for (const target of targets) {
      await gateway.send(`GET ${target}`)
      t.same(target, await gateway.nextLogLine())
    }
    await gateway.raw(requestBytes('GET /up/slow'), { timeout: 200 })
    t.same('the client leaves', await gateway.nextLogLine())
  },

  async 'bytes that are not HTTP'(t) {
    const gateway = await t.http({
      manager: {
        access_log: [
          fileLog(t.logFile, textFormat('%RESPONSE_CODE% %RESPONSE_FLAGS% %RESPONSE_CODE_DETAILS% %REQ(:path)%\n')),
        ],
      },
    })
    await gateway.raw('not HTTP\r\n\r\n')
    t.same('logged', await gateway.nextLogLine())
  },

  async JSON(t) {
    const json_format = {
      status: '%RESPONSE_CODE%',
      sent: '%BYTES_SENT%',
      line: '%REQ(:method)% %REQ(x-none)%',
      none: '%REQ(x-none)%',
      cut: '%REQ(x-in):3%',
      up: '%RESP(x-up)%',
      flags: '%RESPONSE_FLAGS%',
      nested: { protocol: '%PROTOCOL%', list: ['%UPSTREAM_PROTOCOL%', 'fixed'] },
      number: 1,
      yes: true,
      quoted: '%REQ(x-in)%',
      grpc: '%GRPC_STATUS%',
    }
    const gateway = await t.http({ reply, manager: { access_log: [fileLog(t.logFile, { json_format })] } })
    await gateway.send('GET /', { 'x-in': 'a"b\\c\tcaf\xc3\xa9' })
    t.same('types and escapes', JSON.parse(await gateway.nextLogLine()))
  },

  async 'text that a client sends'(t) {
    const gateway = await t.http({
      manager: {
        access_log: [fileLog(t.logFile, { ...textFormat('"%REQ(x-in)%" <%REQ(x-none)%>\n'), omit_empty_values: true })],
      },
    })
    await gateway.send('GET /', { 'x-in': 'plain text' })
    t.same('plain', await gateway.nextLogLine())
    await gateway.send('GET /', { 'x-in': 'a" 200 "b\\\t\xc2\x85\xe2\x80\xa8' })
    t.better(
      'cannot end a field or a line',
      await gateway.nextLogLine(),
      '"a\\x22 200 \\x22b\\x5c\\x09\\xc2\\x85\\xe2\\x80\\xa8" <>',
    )
  },

  async 'log filters'(t) {
    const atLeast = (default_value) => ({ comparison: { op: 'GE', value: { default_value, runtime_key: 'unset' } } })
    const has = (name) => ({ header_filter: { header: { name } } })
    const filter = {
      or_filter: {
        filters: [
          {
            and_filter: {
              filters: [{ status_code_filter: atLeast(500) }, has('x-errors'), { not_health_check_filter: {} }],
            },
          },
          { response_flag_filter: { flags: ['NR'] } },
          { duration_filter: atLeast(60000) },
          has('x-last'),
          { runtime_filter: { runtime_key: 'unset', percent_sampled: { numerator: 10 } } },
        ],
      },
    }
    const gateway = await t.http({
      reply,
      routes: [route('/up', 'origin')],
      manager: { access_log: [fileLog(t.logFile, textFormat('%REQ(:path)%\n'), filter)] },
    })
    const id = (number) => ({ 'x-request-id': `${number.toString(16).padStart(8, '0')}-0000-4000-8000-000000000000` })
    const requests = [
      ['/up/ok', { 'x-errors': 1 }],
      ['/up/fail/unasked'],
      ['/up/fail', { 'x-errors': 1 }],
      ['/none'],
      ['/up/sampled', id(109)],
      ['/up/unsampled', id(110)],
      ['/up/last', { 'x-last': 1 }],
    ]
    for (const [target, headers] of requests) await gateway.send(`GET ${target}`, { ...id(50), ...headers })
    const logged = []
    while (logged.at(-1) !== '/up/last') logged.push(await gateway.nextLogLine())
    t.same('logged', logged)
  },
}

import { expect, test } from 'vitest'
import { requestBytes, sendBytes } from '../parity/kit/http.ts'
import { POSTERN } from '../parity/kit/launchers.ts'
import { freePort, startProcess } from '../parity/kit/process.ts'
import { dnsQuery, dnsReply, udpClient } from '../parity/kit/sockets.ts'
import { owned } from '../support/postern.ts'

test('each curl line of the demo does what it says', async () => {
  const [port, admin] = [await freePort(), await freePort()]
  const command = [...POSTERN, '--port', String(port), '--admin-port', String(admin)]
  const demo = owned(await startProcess(command, { isReady: (output) => output.includes('/stats') }))
  const results = []
  for (const [, name, value, to, path] of demo
    .output()
    .matchAll(/curl .*?(?:-H '(.*): (.*)' )?'http:.*?:(\d+)(.*)'/g)) {
    const { status, body } = await sendBytes(Number(to), requestBytes(`GET ${path}`, name ? { [name]: value } : {}))
    results.push([path, status, String(body)])
  }
  const has = (text) => expect.stringContaining(text)
  expect(results).toEqual([
    ['/hello', 200, has('Hello')],
    ['/api/users?id=7', 200, has('"/echo/users?id=7"')],
    ['/tagged', 200, has('"x-plan": "gold"')],
    ['/stream', 200, has('line 5')],
    ['/old', 301, ''],
    ['/teapot', 418, has('stout')],
    ['/private', 200, has('token')],
    ['/api/%2e%2e/private', 401, 'Unauthorized'],
    ['/hello', 400, 'Bad Request'],
    ['/members', 200, has('"x-user": "ada"')],
    ['/signed/a@b', 200, has('AWS4-HMAC-SHA256')],
    ['/function?a=1', 200, has('"raw_path": "/function?a=1"')],
    ['/zipped', 200, has('as gzip')],
    ['/buffered', 200, has('line 5')],
    ['/trickle', 200, has('...')],
    ['/flaky', 200, has('second try')],
    ['/slow', 504, has('timeout')],
    ['/cached', 200, has('Made at')],
    ['/scraped', 200, has('Made at')],
    [has('/dns-query'), 200, has('demo')],
    ['/hello', 200, has('Hello')],
    ['/stats', 200, has('http.ingress.cache.miss: 1')],
  ])
  const answers = [...demo.output().matchAll(/dig @127.0.0.1 -p (\d+) (.*)/g)].map(
    async ([, to, name]) => dnsReply(await owned(udpClient(Number(to))).ask(dnsQuery(name, 'A'))).answers,
  )
  expect(await Promise.all(answers)).toEqual([['A 192.0.2.1'], ['A 192.0.2.1']])
})

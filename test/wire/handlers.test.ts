// Raw targets on their way to code that takes a standard Request.
import { expect, test } from 'vitest'
import { answer, connectionManager, route, socket } from '../parity/kit/config.ts'
import { requestBytes, sendBytes } from '../parity/kit/http.ts'
import { POSTERN } from '../parity/kit/launchers.ts'
import { accepts, freePort, startProcess } from '../parity/kit/process.ts'
import { folderWith, owned } from '../support/postern.ts'

const HANDLER = '(request) => new Response(new URL(request.url).pathname)'

async function serve(configFor) {
  const port = await freePort()
  const cwd = folderWith({ 'a.ts': `export default ${configFor(port)}` })
  owned(await startProcess([...POSTERN, '-c', 'a.ts'], { cwd, isReady: () => accepts(port) }))
  return async (target, headers) => {
    const { status, body } = await sendBytes(port, requestBytes(`GET ${target}`, headers))
    return status === 200 ? String(body) : status
  }
}

test('in the short form, /static/%2e%2e/admin is routed, authorised and handled as /admin', async () => {
  const guard = "(c, next) => (c.req.header('x-key') ? next() : c.text('no', 401))"
  const get = await serve(
    (port) => `{ host: '127.0.0.1', port: ${port}, routes: [
      { prefix: '/static', to: ${HANDLER} }, { prefix: '/admin', to: ${HANDLER}, filters: [${guard}] }] }`,
  )
  for (const target of ['/static/%2e%2e/admin', '/static/..\\admin', '/static/.%2E/admin', '//admin']) {
    expect([await get(target), await get(target, { 'x-key': '1' })]).toEqual([401, '/admin'])
  }
})

test('without normalisation, a target that a Request would move is a 400', async () => {
  const filters = [connectionManager({ routes: [route('/static', 'code'), answer({ prefix: '/' }, 'other')] })]
  const get = await serve((port) => {
    const listeners = JSON.stringify([{ address: socket(port), filter_chains: [{ filters }] }])
    return `{ static_resources: { listeners: ${listeners}, clusters: [{ name: 'code', postern: { handler: ${HANDLER} } }] } }`
  })
  expect([await get('/static/a'), await get('/static/%2e%2e/admin'), await get('/static\\..\\a')]).toEqual([
    '/static/a',
    400,
    400,
  ])
})

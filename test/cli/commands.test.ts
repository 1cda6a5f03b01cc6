import { existsSync, readFileSync, truncateSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { nameServer } from '../parity/kit/config.ts'
import { POSTERN } from '../parity/kit/launchers.ts'
import { freePort, startProcess } from '../parity/kit/process.ts'
import { udpServer } from '../parity/kit/sockets.ts'
import { folderWith, origin, owned, postern, serveShort, textOf } from '../support/postern.ts'

const SHORT = 'fixtures/short.yaml'

test.for([['check'], ['--mode', 'validate'], ['run'], ['expand'], ['build']])(
  '%s on a bad config: every error, code 1, no stack',
  async (command) => {
    const cwd = folderWith({ 'bad.yaml': 'port: x\nroutes:\n  - prefx: /\n    respond: a\n' })
    expect(await postern([...command, '-c', 'bad.yaml'], { cwd })).toEqual({
      code: 1,
      stdout: '',
      stderr:
        'bad.yaml:1:1: error: port: expected a number, found `x`\n' +
        'bad.yaml:3:5: error: routes[0].prefx: unknown field `prefx`, did you mean `prefix`?\n',
    })
    expect(existsSync(join(cwd, '.postern'))).toBe(false)
  },
)

test.for([
  [['chek'], 'did you mean `check`?'],
  [['--concurrency', 'many'], 'takes a whole number'],
  [['-l', 'loud'], 'unknown log level'],
  [['check', '--json', '-c', SHORT], 'check does not take --json'],
  [['a.yaml'], 'postern -c a.yaml'],
  [['-c', 'missing.yaml'], 'there is no such file'],
  [['-c', 'docs'], 'it is a folder'],
  [['explain', 'GET'], 'a method and a URL'],
])('%j is refused', async ([args, words]) => {
  expect(await postern(args)).toMatchObject({ code: 1, stderr: expect.stringContaining(words) })
})

test('a file past the size limit is refused', async () => {
  const cwd = folderWith({ 'big.yaml': '' })
  truncateSync(join(cwd, 'big.yaml'), 1 << 30)
  expect((await postern(['check', '-c', 'big.yaml'], { cwd })).stderr).toContain('larger than 16 MiB')
})

test('check opens no socket and resolves no name', async () => {
  let queries = 0
  const resolver = owned(await udpServer(() => void queries++))
  const taken = await origin()
  const full = JSON.parse((await postern(['expand', '--json', '-c', SHORT])).stdout)
  full.static_resources.listeners[0].address.socket_address.port_value = taken.port
  const cwd = folderWith({ 'full.json': JSON.stringify({ ...full, ...nameServer(resolver) }) })
  expect(await postern(['check', '-c', 'full.json'], { cwd })).toMatchObject({ code: 0, stderr: '' })
  expect(queries).toBe(0)
})

test('a port that is taken is named', async () => {
  const { port } = await origin()
  const cwd = folderWith({ 'a.yaml': `{ host: 127.0.0.1, port: ${port}, routes: [{ respond: a }] }` })
  expect(await postern(['-c', 'a.yaml'], { cwd })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(`:${port}`),
  })
})

test('what expand prints loads, and expands to itself', async () => {
  const { stdout } = await postern(['expand', '-c', SHORT])
  expect(stdout).toContain('auto_sni_san_validation: true')
  expect((await postern(['expand', '-c', 'full.yaml'], { cwd: folderWith({ 'full.yaml': stdout }) })).stdout).toBe(
    stdout,
  )
})

test('explain says which route, and why not the earlier ones', async () => {
  const explain = async (...words) => (await postern(['explain', ...words, '-c', SHORT])).stdout
  const taken = await explain('GET', 'http://api.example.com/x/../api/1')
  expect(taken).toContain('normalised    /api/1')
  expect(taken).toContain('api: ROUND_ROBIN over a.example.com:443, b.example.com:443')
  const skipped = await explain('PUT', 'http://api.example.com/api/1')
  expect(skipped).toMatch(/skipped +#1 api .*:method/)
  expect(skipped).toContain('404, a direct response')
  expect(await explain('GET', '/a%2Fb')).toContain('400: its path has an escaped slash')
})

test('a TypeScript config runs from any folder', async () => {
  const port = await freePort()
  const source = `import { defineConfig } from 'postern'
    const to = (request: Request): Response => new Response(request.method)
    export default defineConfig({ host: '127.0.0.1', port: ${port}, routes: [{ to }] })`
  const isReady = (output) => output.includes('listening')
  owned(await startProcess([...POSTERN, '-c', 'a.ts'], { cwd: folderWith({ 'a.ts': source }), isReady }))
  expect(await textOf(`http://127.0.0.1:${port}/`, { method: 'PUT' })).toBe('PUT')
})

test('build uploads neither a private key nor the value of a secret', async () => {
  const config = {
    tls: { cert: { inline_string: 'c' }, key: { inline_string: 'the-private-key' } },
    routes: [{ to: 'https://a.test', request_headers: { authorization: '%ENVIRONMENT(TOKEN)%' } }],
  }
  const cwd = folderWith({ 'a.json': JSON.stringify(config) })
  const { stderr } = await postern(['build', '-c', 'a.json'], { cwd, env: { TOKEN: 'the-token' } })
  expect(stderr).toContain('needs the secret `TOKEN`')
  expect(readFileSync(join(cwd, '.postern/worker.js'), 'utf8')).not.toMatch(/the-private-key|the-token/)
})

test('SIGTERM ends it with code 0, and the log is written out', async () => {
  const cwd = folderWith()
  const gateway = await serveShort({ access_log: 'access.log', routes: [{ respond: 'a' }] }, { cwd })
  await textOf(`${gateway.url}/last`)
  process.kill(gateway.pid, 'SIGTERM')
  expect((await gateway.exited)[0]).toBe(0)
  expect(readFileSync(join(cwd, 'access.log'), 'utf8')).toContain('"GET /last HTTP/1.1" 200')
})

// The repository's own wrangler.toml. These tests share .postern/, so they are in one file and run in turn.
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { POSTERN } from '../parity/kit/launchers.ts'
import { startNginx } from '../parity/kit/nginx.ts'
import { accepts, freePort, startProcess } from '../parity/kit/process.ts'
import { folderWith, owned, ROOT, run, textOf } from '../support/postern.ts'
import { WRANGLER, wranglerDev } from '../support/wrangler.ts'

const dryRun = (file, out) =>
  run([...WRANGLER, 'deploy', '--dry-run', '--outdir', out], { cwd: ROOT, env: { POSTERN_CONFIG: file } })

test('one file proxies to nginx under wrangler dev and on Node, and builds for a deploy', async () => {
  const nginx = owned(await startNginx(folderWith(), 'location / { return 200 "nginx saw $request_uri"; }'))
  const port = await freePort()
  const ports = { 8080: port, 9901: await freePort(), 8000: nginx.port }
  const config = readFileSync('examples/envoy.yaml', 'utf8')
    .replace(/\b(8080|9901|8000)\b/g, (written) => ports[written])
    .replace(/0\.0\.0\.0|localhost/g, '127.0.0.1')
  const folder = folderWith({ 'a.yaml': config })
  const file = join(folder, 'a.yaml')

  const edge = owned(await wranglerDev({ env: { POSTERN_CONFIG: file }, state: folder }))
  expect(await textOf(`${edge.url}/a?b`)).toBe('nginx saw /a?b')
  expect(edge.output()).toContain('the `admin` port is left out at the edge')
  await edge.stop()

  owned(await startProcess([...POSTERN, '-c', file], { isReady: () => accepts(port) }))
  expect(await textOf(`http://127.0.0.1:${port}/a?b`)).toBe('nginx saw /a?b')

  expect(await dryRun(file, folder)).toMatchObject({ code: 0 })
  expect(existsSync(join(folder, 'worker.js'))).toBe(true)
})

test('a bad config fails the build', async () => {
  const folder = folderWith({ 'a.yaml': 'routes: [{ prefx: /, respond: a }]' })
  const { code, stdout, stderr } = await dryRun(join(folder, 'a.yaml'), folder)
  expect(code).toBe(1)
  expect(stdout + stderr).toContain('did you mean `prefix`?')
})

test('a TypeScript config is bundled', async () => {
  const edge = owned(await wranglerDev({ env: { POSTERN_CONFIG: 'examples/typed.ts' }, state: folderWith() }))
  const response = await fetch(edge.url)
  expect([response.headers.get('x-stamp'), await response.text()]).toEqual(['yes', 'Hello.\n'])
})

test('with no config, it serves the demo', async () => {
  const edge = owned(await wranglerDev({ state: folderWith() }))
  expect(edge.output()).toContain('curl')
  expect(await textOf(`${edge.url}/flaky`)).toBe('The second try worked.\n')
})

// The package as a user gets it. Both ways build it from a clone, so they test what is committed.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { accepts, freePort, startProcess } from '../parity/kit/process.ts'
import { folderWith, origin, owned, ROOT, run, textOf } from '../support/postern.ts'
import { wranglerDev } from '../support/wrangler.ts'

// npm may need a proxy to reach its registry, and must not inherit the settings of the `npm run` that started us.
const env = {
  ...process.env,
  ...Object.fromEntries(
    Object.keys(process.env).flatMap((name) => (/^npm_(?!config_(registry|.*proxy))/.test(name) ? [[name]] : [])),
  ),
}

async function succeed(command, cwd) {
  const result = await run(command, { cwd, env })
  expect(result, result.stderr + result.stdout).toMatchObject({ code: 0 })
  return result.stdout
}

async function packed() {
  const clone = folderWith()
  await succeed(['git', 'clone', '--quiet', ROOT, clone])
  await succeed(['ln', '-s', join(ROOT, 'node_modules'), clone])
  return join(clone, (await succeed(['npm', 'pack', '--silent'], clone)).trim())
}

const worker = (url) => `import { createGateway, defineFilter } from 'postern'

const stamp = defineFilter('stamp', async (request, next) => {
  const response = await next(request)
  response.headers.set('x-stamp', 'yes')
  return response
})

export default createGateway({ filters: [stamp], routes: [{ to: '${url}' }] })
`

test.for([
  ['npm pack', packed],
  ['a git URL', () => `git+file://${ROOT}`],
])('from %s, the command proxies, and a Worker imports it with its types', async ([, source]) => {
  const [upstream, port] = [await origin(), await freePort()]
  const cwd = folderWith({
    'package.json': '{ "type": "module" }',
    'a.yaml': `{ host: 127.0.0.1, port: ${port}, routes: [{ to: "${upstream.url}" }] }`,
    'worker.ts': worker(upstream.url),
    'wrangler.toml': 'name = "mine"\nmain = "worker.ts"\ncompatibility_date = "2026-12-01"\n',
  })
  await succeed(['npm', 'install', '--prefer-offline', '--no-audit', await source()], cwd)

  owned(await startProcess(['npx', '--offline', 'postern', '-c', 'a.yaml'], { cwd, isReady: () => accepts(port) }))
  expect(await textOf(`http://127.0.0.1:${port}/`)).toBe('origin')

  const response = await fetch(owned(await wranglerDev({ cwd, state: join(cwd, 'state') })).url)
  expect([response.headers.get('x-stamp'), await response.text()]).toEqual(['yes', 'origin'])

  const tsc = [join(ROOT, 'node_modules/.bin/tsc'), '--noEmit', '--strict', '--skipLibCheck', '--module', 'nodenext']
  await succeed([...tsc, 'worker.ts'], cwd)
  writeFileSync(join(cwd, 'wrong.ts'), worker(upstream.url).replace('{ to:', "{ prefx: '/', to:"))
  expect((await run([...tsc, 'wrong.ts'], { cwd })).stdout).toContain('prefx')
})

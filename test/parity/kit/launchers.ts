// The things that a scenario can run on. Each takes a config file, and gives the command that serves it.
import { openSync, readFileSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { buildSync } from 'esbuild'
import { LOOPBACK, tlsFile } from './config.ts'
import { AWS_VARIABLES } from './process.ts'

const here = (path) => fileURLToPath(new URL(path, import.meta.url))

/** POSTERN_TEST_NODE names another Node to run the built gateway on. */
export const POSTERN = [process.env.POSTERN_TEST_NODE ?? process.execPath, here('../../../dist/node.js')]

export const onNode = ({ file }) => ({ command: [...POSTERN, '-c', file, '--concurrency', '1'] })

export const onEnvoy =
  (binary, ...flags) =>
  ({ file }) => ({
    command: [binary, '--disable-hot-restart', '-l', 'error', ...flags, '-c', file, '--concurrency', '1'],
  })

let workerSource = ''

const [, COMPATIBILITY_DATE] = /compatibility_date = "(.*)"/.exec(readFileSync(here('../../../wrangler.toml'), 'utf8'))

function writeWorker({ file, config, folder }) {
  workerSource ||= buildSync({
    entryPoints: [here('worker.ts')],
    bundle: true,
    format: 'esm',
    write: false,
    external: ['settings', 'node:*'],
    alias: { buffer: here('buffer.ts') },
  }).outputFiles[0].text
  const files = [...readFileSync(file, 'utf8').matchAll(/"filename": "(.*)"/g)].map(([, path]) => [
    path,
    readFileSync(path, 'utf8'),
  ])
  writeFileSync(join(folder, 'worker.js'), workerSource)
  writeFileSync(join(folder, 'settings.json'), JSON.stringify({ config, files: Object.fromEntries(files) }))
}

/** workerd with a Cache API and KV, which it does not have alone. */
export function onMiniflare({ file, config, folder, logFile }) {
  writeWorker({ file, config, folder })
  const ports = [config.static_resources.listeners[0], config.admin].map(
    ({ address }) => `${address.socket_address.port_value}`,
  )
  return {
    command: [process.execPath, here('miniflare.ts'), folder, COMPATIBILITY_DATE, ...ports],
    stdout: openSync(logFile, 'a'),
  }
}

/** Plain workerd, because wrangler puts a proxy of its own in front, which would hide what is on the wire. */
export function onWorkerd({ file, config, folder, logFile, env = {} }) {
  writeWorker({ file, config, folder })
  writeFileSync(join(folder, 'ca.pem'), readFileSync(tlsFile('ca.pem')))
  const addressOf = ({ address }) => `"${LOOPBACK}:${address.socket_address.port_value}"`
  const bindings = Object.entries({ ...AWS_VARIABLES, ...env })
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `(name = "${name}", text = ${JSON.stringify(value)})`)
  writeFileSync(
    join(folder, 'workerd.capnp'),
    `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [
        (name = "main", worker = (
          modules = [(name = "worker.js", esModule = embed "worker.js"), (name = "settings", json = embed "settings.json")],
          compatibilityDate = "${COMPATIBILITY_DATE}",
          bindings = [${bindings}],
        )),
        (name = "internet", network = (allow = ["local"], tlsOptions = (trustedCertificates = [embed "ca.pem"]))),
      ],
      sockets = [
        (name = "http", address = ${addressOf(config.static_resources.listeners[0])}, service = "main",
          http = (injectRequestHeaders = [(name = "cf-connecting-ip", value = "${LOOPBACK}")])),
        (name = "admin", address = ${addressOf(config.admin)}, http = (), service = (name = "main", entrypoint = "admin")),
      ],
    );`,
  )
  const workerd = createRequire(import.meta.url)('workerd').default
  // A Worker's access log is its standard output.
  return { command: [workerd, 'serve', join(folder, 'workerd.capnp')], stdout: openSync(logFile, 'a') }
}

// Serves the Worker in the folder it is given, with Miniflare's Cache API and KV. Its sockets go straight to the
// Worker, past Miniflare's own proxy.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { convertV4MiniflareOptions, Miniflare } from 'miniflare'

const [folder, compatibilityDate, port, adminPort] = process.argv.slice(2)
const read = (name) => readFileSync(join(folder, name), 'utf8')

const options = {
  compatibilityDate,
  host: '127.0.0.1',
  port: 0,
  cf: false,
  modulesRoot: folder,
  modules: [
    { type: 'ESModule', path: join(folder, 'worker.js'), contents: read('worker.js') },
    { type: 'ESModule', path: join(folder, 'settings'), contents: `export default ${read('settings.json')}` },
  ],
  kvNamespaces: ['POSTERN_CACHE'],
  resourcePersistencePath: join(folder, `state-${port}`),
  unsafeDirectSockets: [
    { host: '127.0.0.1', port: Number(port) },
    { host: '127.0.0.1', port: Number(adminPort), entrypoint: 'admin' },
  ],
}
await new Miniflare(convertV4MiniflareOptions(options)).ready

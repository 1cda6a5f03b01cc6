// What a scenario is handed: peers and gateways that stop when it ends, and the two ways to note a result.
import { mkdtempSync, rmSync } from 'node:fs'
import net from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { cluster, connectionManager, socket } from './config.ts'
import { startGateway } from './gateway.ts'
import { listen, requestBytes, sendBytes, sendHttp2, startOrigin } from './http.ts'
import { freePort } from './process.ts'
import { udpClient, udpServer } from './sockets.ts'

/** Gives each check's result, as plain JSON. */
export async function runScenario(scenario, launcher, { isEnvoy = false, isEdge = false } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'parity-'))
  const logFile = join(folder, 'access.log')
  const started = []
  const own = (thing) => {
    started.push(thing)
    return thing
  }
  const results = {}
  const note = (name, value, wanted) => {
    if (name in results) throw new Error(`two checks are named ${name}`)
    results[name] = { value: JSON.parse(JSON.stringify(value ?? null)), wanted }
  }
  const log = []

  async function exchange(send) {
    log.length = 0
    return { ...(await send()), upstream: [...log] }
  }

  async function gateway(listener, { protocol, clusters = [], ...rest } = {}) {
    const port = await freePort()
    const listeners = [{ name: 'main', address: socket(port, { protocol }), ...listener }]
    const running = own(await startGateway({ launcher, folder, logFile, listeners, clusters, ...rest }))
    const raw = (bytes, options) => exchange(() => sendBytes(port, Buffer.from(bytes, 'latin1'), options))
    return {
      ...running,
      port,
      raw,
      send: (...request) => raw(requestBytes(...request)),
      sendTls: (secure, ...request) => raw(requestBytes(...request), { secure }),
      sendHttp2: (...request) => exchange(() => sendHttp2(port, ...request)),
    }
  }

  const t = {
    isEnvoy,
    isEdge,
    folder,
    logFile,
    log,
    gateway,
    own,
    /** Must equal what Envoy gave. */
    same: (name, value) => note(name, value),
    /** Must equal `wanted`, where Envoy falls short of a standard or of what its users ask for. */
    better: note,
    deadHost: async () => ({ port: await freePort() }),
    origin: async (name = 'origin', reply = (_, response) => response.end(name), options = {}) =>
      own(await startOrigin(name, log, reply, options)),
    tcpServer: async (serve) => own(await listen(net.createServer({ allowHalfOpen: true }, serve))),
    udpServer: async (reply, address) => own(await udpServer(reply, address)),
    udpClient: (port, options) => own(udpClient(port, options)),
    /** An HTTP listener in front of the cluster `origin`, which answers with `reply`. */
    async http({ reply, clusters = [], originCluster, bootstrap, env, listener, chain, ...manager } = {}) {
      const origin = await t.origin('origin', reply)
      const running = await gateway(
        { filter_chains: [{ filters: [connectionManager(manager)], ...chain }], ...listener },
        { clusters: [cluster('origin', origin, originCluster), ...clusters], bootstrap, env },
      )
      return { ...running, origin }
    },
  }

  try {
    await scenario(t)
    return results
  } finally {
    await Promise.all(started.map((thing) => thing.stop()))
    rmSync(folder, { recursive: true, force: true })
  }
}

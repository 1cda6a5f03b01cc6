import { loadConfig } from '../../gateway/load.ts'
import { createAuthorizer } from '../../platform/node/forward-proxy/admission.ts'
import { caPathIn } from '../../platform/node/forward-proxy/ca-files.ts'
import { createFront } from '../../platform/node/forward-proxy/front.ts'
import { OriginTransport } from '../../platform/node/forward-proxy/origin-transport.ts'
import { TargetGuard } from '../../platform/node/forward-proxy/target-guard.ts'
import { WayOut } from '../../platform/node/forward-proxy/way-out.ts'
import { createNodePlatform, nodeSources } from '../../platform/node/platform.ts'
import { alone } from '../../platform/node/process/crew.ts'
import { SnapshotSources } from '../../platform/node/process/snapshot.ts'
import { Worker } from '../../platform/node/process/worker.ts'
import type { Platform } from '../../platform/platform.ts'
import type { Arguments } from '../arguments.ts'
import { serveUntilStopped } from '../serve.ts'
import { proxyBootstrap } from './bootstrap.ts'
import type { ProxySettings } from './settings.ts'

const forShell = (word: string): string => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`)

function instructions(address: string, { dataDir, credentials, cache }: ProxySettings): string {
  const proxy = forShell(`http://${credentials ? 'USER:PASSWORD@' : ''}${address}`)
  const ca = forShell(caPathIn(dataDir))
  return `
The scraper cache is ${cache.offline ? 'offline: it serves only what is' : 'ready, and keeps its pages'} in ${dataDir}.
For HTTPS, a client must trust its CA:

  curl --proxy ${proxy} --cacert ${ca} https://example.com/
  https_proxy=${proxy} http_proxy=${proxy} REQUESTS_CA_BUNDLE=${ca} python3 scraper.py
  https_proxy=${proxy} http_proxy=${proxy} NODE_USE_ENV_PROXY=1 NODE_EXTRA_CA_CERTS=${ca} node scraper.js
`
}

export async function runProxy(settings: ProxySettings, args: Arguments): Promise<void> {
  const guard = new TargetGuard(settings.allow)
  const wayOut = new WayOut(guard, settings.upstreamProxy)
  const platform: Platform = {
    ...createNodePlatform(args.logLevel),
    createTransport: (setup) => new OriginTransport(setup, nodeSources, wayOut),
  }
  const config = loadConfig(proxyBootstrap(settings, args.adminPort), { target: 'node' })
  const { openLocalCa } = await import('../../platform/node/forward-proxy/local-ca.ts')
  const front = createFront({
    authorize: createAuthorizer(settings.credentials),
    issue: await openLocalCa(settings.dataDir),
    guard: settings.cache.offline ? undefined : guard,
    log: platform.log,
  })
  const worker = new Worker({ platform, front, sources: new SnapshotSources(), read: async () => () => config })
  await serveUntilStopped(alone(worker), { files: new Map(), dynamic: [] }, args, {
    onReady({ listeners }) {
      const address = listeners[0]?.address ?? ''
      guard.ownPort = Number(address.split(':').at(-1))
      console.log(instructions(address, settings))
    },
  })
}

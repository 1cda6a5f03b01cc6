// The package on Workers. index.ts is the same on Node.
import { loadConfig } from './gateway/load.ts'
import { type Config, createApp, type GatewayApp, type GatewayOptions } from './library/app.ts'
import { describeClient } from './platform/workers/client.ts'
import { createWorkersPlatform, workersSources } from './platform/workers/platform.ts'

export * from './library/api.ts'

/** Makes a Hono app that serves `config`. Called at the top of a Worker, a bad config stops it from deploying. */
export function createGateway(config: Config, options: GatewayOptions = {}): GatewayApp {
  const { files = {}, logLevel = 'info', log, listener, now } = options
  const loaded = loadConfig(config, {
    target: 'workers',
    listener,
    sources: { file: workersSources(files, undefined).file },
  })
  const platformFor = (env: unknown) => ({
    ...createWorkersPlatform(workersSources(files, env), logLevel, log),
    ...(now && { now }),
  })
  return createApp(loaded, { platformFor, buildAtOnce: false, describeClient }, options)
}

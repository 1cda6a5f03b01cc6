import type { LoadedConfig, LoadOptions } from '../../gateway/load-full-form.ts'
import { createApp, type GatewayApp, type GatewayOptions } from '../../library/app.ts'
import type { Loaders } from '../platform.ts'
import { describeClient } from './client.ts'
import { createWorkersPlatform, workersSources } from './platform.ts'

export function createWorkerApp(
  load: (options: LoadOptions) => LoadedConfig,
  loaders: Loaders,
  options: GatewayOptions,
): GatewayApp {
  const { files = {}, logLevel = 'info', log, listener, now } = options
  const loaded = load({ target: 'workers', listener, sources: { file: workersSources(files, undefined).file } })
  const platformFor = (env: unknown) => ({
    ...createWorkersPlatform(workersSources(files, env), loaders, logLevel, log),
    ...(now && { now }),
  })
  return createApp(loaded, { platformFor, buildAtOnce: false, describeClient }, options)
}

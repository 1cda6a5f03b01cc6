// The package on Node. worker.ts is the same on Workers.
import type { Socket } from 'node:net'
import { loadConfig } from './gateway/load.ts'
import { type Config, createApp, type GatewayApp, type GatewayOptions } from './library/app.ts'
import type { DescribeClient } from './library/serve.ts'
import { endpointsOf } from './platform/node/endpoints.ts'
import { createNodePlatform, nodeSources } from './platform/node/platform.ts'

export * from './library/api.ts'

/** `@hono/node-server` passes the connection in `env`. No header is trusted to say who the client is. */
const describeClient: DescribeClient = (_request, _headers, env) => {
  const socket = (env as { incoming?: { socket?: Socket } } | undefined)?.incoming?.socket
  return { address: socket ? endpointsOf(socket).remote.address : '' }
}

/** Makes a Hono app that serves `config`. Throws a ConfigError that lists all that is wrong with it. */
export function createGateway(config: Config, options: GatewayOptions = {}): GatewayApp {
  const loaded = loadConfig(config, { target: 'app', listener: options.listener, sources: nodeSources })
  const platform = {
    ...createNodePlatform(options.logLevel ?? 'info', options.log),
    ...(options.now && { now: options.now }),
  }
  return createApp(loaded, { platformFor: () => platform, buildAtOnce: true, describeClient }, options)
}

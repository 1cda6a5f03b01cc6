// The package on Workers. index.ts is the same on Node.
import { loadConfig } from './gateway/load.ts'
import type { Config, GatewayApp, GatewayOptions } from './library/app.ts'
import { loadAwsSigner } from './platform/common/aws-ability.ts'
import { loadOtlp } from './platform/common/otlp-ability.ts'
import { createWorkerApp } from './platform/workers/app.ts'

export * from './library/api.ts'

/** Makes a Hono app that serves `config`. Called at the top of a Worker, a bad config stops it from deploying. */
export const createGateway = (config: Config, options: GatewayOptions = {}): GatewayApp =>
  createWorkerApp((how) => loadConfig(config, how), { loadAwsSigner, loadOtlp }, options)

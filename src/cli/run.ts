import { once } from 'node:events'
import { Gateway } from '../gateway/gateway.ts'
import { createNodePlatform } from '../platform/node/platform.ts'
import { type Bound, GatewayServer } from '../platform/node/server.ts'
import { type Logger, messageOf } from '../telemetry/logger.ts'
import type { Arguments } from './arguments.ts'
import { loadFromArguments } from './config-file.ts'

async function prepare(args: Arguments): Promise<{ gateway: Gateway; server: GatewayServer }> {
  const gateway = new Gateway(await loadFromArguments(args), createNodePlatform(args.logLevel))
  return { gateway, server: new GatewayServer(gateway) }
}

/** Goes through the same set-up as `run`, and stops before the first socket. */
export async function check(args: Arguments): Promise<void> {
  const { server } = await prepare(args)
  await server.close()
}

/** Serves until SIGINT or SIGTERM. */
export async function serveUntilStopped(
  server: GatewayServer,
  log: Logger,
  onReady: (bound: Bound) => void,
): Promise<void> {
  // A promise that a user's filter forgot is no reason to drop every connection.
  process.on('unhandledRejection', (reason) =>
    log('error', `a promise was rejected and nothing handled it: ${messageOf(reason)}`),
  )
  const stopped = Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')])
  try {
    const bound = await Promise.race([server.start(), stopped.then(() => undefined)])
    for (const address of bound?.listeners ?? []) log('info', `listening on ${address}`)
    if (bound?.admin) log('info', `admin pages on http://${bound.admin}`)
    if (bound) onReady(bound)
    await stopped
  } finally {
    await server.close()
  }
}

export async function run(args: Arguments): Promise<void> {
  const { gateway, server } = await prepare(args)
  const { log } = gateway.platform
  if ((args.concurrency ?? 1) > 1) log('warn', `--concurrency ${args.concurrency} is ignored: one process serves`)
  const demo = args.file ? undefined : await import('./demo.ts')
  await serveUntilStopped(server, log, (bound) => demo && console.log(demo.demoTour(bound)))
}

// `/listeners` and `/server_info`, in Envoy's shapes.
import type { Context } from 'hono'
import { splitHostPort } from '../upstream/url-hosts.ts'
import type { ServerState } from './backend.ts'
import { VERSION } from './generated.js'

export function listenersPage(c: Context, { bound }: ServerState, names: string[]): Response {
  const format = c.req.query('format') ?? 'text'
  const addressesOf = (name: string): ServerState['bound'] => bound.filter(({ listener }) => listener === name)
  if (format === 'text') {
    const lines = names.flatMap((name) => addressesOf(name).map(({ address }) => `${name}::${address}\n`))
    return c.text(bound.length > 0 ? [...new Set(lines)].join('') : names.map((name) => `${name}::\n`).join(''))
  }
  if (format !== 'json') return c.text('format is text or json\n', 400)
  const listener_statuses = names.map((name) => {
    const [local_address, ...others] = addressesOf(name).map(({ protocol, address: written }) => {
      const { address, port } = splitHostPort(written)
      return { socket_address: { protocol: protocol === 'TCP' ? undefined : protocol, address, port_value: port } }
    })
    return { name, local_address, additional_local_addresses: others.length > 0 ? others : undefined }
  })
  return c.json({ listener_statuses })
}

export function serverInfo(
  { state, startedAt, commandLine = {}, workers, isOneIsolate, reloadError }: ServerState,
  node: unknown,
): object {
  const uptime = `${Math.floor((Date.now() - startedAt) / 1000)}s`
  return {
    version: `postern/${VERSION}`,
    state,
    command_line_options: commandLine,
    node,
    uptime_current_epoch: uptime,
    uptime_all_epochs: uptime,
    postern: { worker_pids: workers, figures: isOneIsolate ? "one isolate's" : undefined, reload_error: reloadError },
  }
}

import { quote, suggest } from '../config/problems.ts'
import { explainRequest } from '../gateway/explain.ts'
import { Gateway } from '../gateway/gateway.ts'
import { toByteString } from '../http/byte-string.ts'
import { HEADER_NAME, HeaderList } from '../http/headers.ts'
import type { Listener } from '../listener/listener.ts'
import { createNodePlatform } from '../platform/node/platform.ts'
import { type Arguments, UsageError } from './arguments.ts'
import { loadFromArguments } from './config-file.ts'

function headersOf(lines: string[]): HeaderList {
  const headers = new HeaderList()
  for (const line of lines) {
    const [, name = '', value = ''] = /^([^:]*):(.*)$/.exec(line) ?? []
    if (!HEADER_NAME.test(name)) throw new UsageError("-H takes a header as 'name: value'")
    headers.append(name.toLowerCase(), toByteString(value.trim()))
  }
  return headers
}

function listenerFor(gateway: Gateway, url: URL, name: string | undefined): Listener {
  const listeners = gateway.listeners.filter(({ chains }) => chains.length > 0)
  const port = Number(url.port) || (url.protocol === 'https:' ? 443 : 80)
  const byPort = listeners.find(({ config }) => config.address.port_value === port) ?? listeners[0]
  const listener = name === undefined ? byPort : listeners.find(({ config }) => config.name === name)
  if (listener) return listener
  const names = listeners.map(({ config }) => config.name)
  throw new Error(
    name === undefined ? 'the config has no listener' : `there is no listener ${quote(name)}${suggest(name, names)}`,
  )
}

export async function explain(args: Arguments): Promise<void> {
  const [method = '', written = ''] = args.words
  // The target is taken as typed, because parsing it as a URL would normalise it.
  const [, origin = 'http://localhost', rest = ''] = /^(https?:\/\/[^/?#]+)?([/?].*)?$/i.exec(written) ?? []
  if (!HEADER_NAME.test(method) || !/^(\/|https?:\/\/)/i.test(written) || !URL.canParse(origin)) {
    throw new UsageError('explain takes a method and a URL or path, as in: explain GET http://example.com/a')
  }
  const url = new URL(origin)
  const headers = headersOf(args.header ?? [])
  if (!headers.has('host')) headers.append('host', url.host)
  const platform = createNodePlatform('off')
  // No header value is worked out, so a secret need not be set.
  const sources = { file: platform.sources.file }
  const gateway = new Gateway(await loadFromArguments(args, { target: 'any', sources }), {
    ...platform,
    sources: { ...sources, variable: (name) => platform.sources.variable(name) ?? '' },
  })
  const request = {
    protocol: 'HTTP/1.1',
    method: method.toUpperCase(),
    target: rest.startsWith('/') ? rest : `/${rest}`,
    headers,
    body: null,
  } as const
  for (const [label, text] of explainRequest(gateway, listenerFor(gateway, url, args.listener), url, request))
    console.log(`${label.padEnd(14)}${text}`)
}

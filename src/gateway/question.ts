// A request as someone types it, for `explain`.
import { quote, suggest } from '../config/problems.ts'
import { toByteString } from '../http/byte-string.ts'
import type { RawRequest } from '../http/context.ts'
import { HEADER_NAME, HeaderList } from '../http/headers.ts'
import type { Listener } from '../listener/listener.ts'

export interface Question {
  method: string
  /** A URL or a path. */
  url: string
  /** Each as `name: value`. */
  headers: string[]
  listener?: string | undefined
}

function headersOf(lines: string[]): HeaderList {
  const headers = new HeaderList()
  for (const line of lines) {
    const [, name = '', value = ''] = /^([^:]*):(.*)$/.exec(line) ?? []
    if (!HEADER_NAME.test(name)) throw new Error("expected a header as 'name: value'")
    headers.append(name.toLowerCase(), toByteString(value.trim()))
  }
  return headers
}

export function requestIn({ method, url: written, headers: lines }: Question): { url: URL; raw: RawRequest } {
  // The target is taken as typed, because parsing it as a URL would normalise it.
  const [, origin = 'http://localhost', rest = ''] = /^(https?:\/\/[^/?#]+)?([/?].*)?$/i.exec(written) ?? []
  if (!HEADER_NAME.test(method) || !/^(\/|https?:\/\/)/i.test(written) || !URL.canParse(origin))
    throw new Error('explain takes a method and a URL or path, as in: GET http://example.com/a')
  const url = new URL(origin)
  const headers = headersOf(lines)
  if (!headers.has('host')) headers.append('host', url.host)
  const target = rest.startsWith('/') ? rest : `/${rest}`
  return { url, raw: { protocol: 'HTTP/1.1', method: method.toUpperCase(), target, headers, body: null } }
}

export function listenerFor(all: Listener[], url: URL, name: string | undefined): Listener {
  const listeners = all.filter(({ chains }) => chains.length > 0)
  const port = Number(url.port) || (url.protocol === 'https:' ? 443 : 80)
  const byPort = listeners.find(({ config }) => config.address.port_value === port) ?? listeners[0]
  const listener = name === undefined ? byPort : listeners.find(({ config }) => config.name === name)
  if (listener) return listener
  const names = listeners.map(({ config }) => config.name)
  throw new Error(
    name === undefined ? 'the config has no listener' : `there is no listener ${quote(name)}${suggest(name, names)}`,
  )
}

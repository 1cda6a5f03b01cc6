// Checks a request and puts it in its one true form, before routing. The parser has already checked its syntax.
import { withoutPort } from '../../config/hosts.ts'
import type { Runtime } from '../../config/runtime.ts'
import type { Scope } from '../../telemetry/stats.ts'
import { isGrpc } from '../grpc.ts'
import { type HeaderList, removeHopByHop } from '../headers.ts'
import type { LocalReply } from '../local-reply.ts'
import type { ManagerConfig } from '../manager-schema.ts'
import type { GatewayRequest } from '../message.ts'
import { pathOf, VALID_AUTHORITY, VALID_TARGET } from '../target.ts'
import { hasEscapedSlash, mergeSlashes, normalisePath, unescapeSlashes } from './path.ts'
import { type ValidationRules, validationRules } from './rules.ts'

export interface Rejection extends LocalReply {
  /** For the gateway's log: what was wrong, and which setting says so. */
  reason?: string
  /** The message itself is bad: HTTP/1 closes the connection after the reply, and HTTP/2 resets the stream. */
  malformed?: boolean
}

const STANDARD_METHODS = new Set(['GET', 'HEAD', 'POST', 'PUT', 'DELETE', 'CONNECT', 'OPTIONS', 'TRACE'])
const MAX_CONNECTION_TOKENS = 10

/** A client must not get a proxy to drop what earlier proxies said of it. */
const PROTECTED_HEADERS = /^(host|x-forwarded-(for|host|proto))$|^:/

export const malformed = (details: string, reason?: string, status = 400, body = 'Bad Request'): Rejection => ({
  status,
  details,
  body,
  reason,
  flag: 'DPE',
  malformed: true,
})

export const headersTooLarge = (details: string, reason: string): Rejection =>
  malformed(details, reason, 431, 'Request Header Fields Too Large')

const codecOf = ({ context }: GatewayRequest): 'http1' | 'http2' =>
  context.protocol.startsWith('HTTP/1') ? 'http1' : 'http2'

function createStats(root: Scope, manager: Scope) {
  const codec = (name: string) =>
    root.child(name).counters('dropped_headers_with_underscores', 'requests_rejected_with_underscores_in_headers')
  return {
    http1: codec('http1'),
    http2: codec('http2'),
    ...manager.counters(
      'downstream_rq_failed_path_normalization',
      'downstream_rq_redirected_with_normalized_path',
      'downstream_rq_non_relative_path',
    ),
  }
}

export class RequestValidator {
  rules: ValidationRules
  readonly #config: ManagerConfig
  readonly #stats: ReturnType<typeof createStats>

  constructor(config: ManagerConfig, runtime: Runtime, root: Scope, manager: Scope) {
    this.rules = validationRules(config, runtime)
    runtime.onChange.push(() => {
      this.rules = validationRules(config, runtime)
    })
    this.#config = config
    this.#stats = createStats(root, manager)
  }

  /** Changes `request` in place, or says why it is refused. */
  check(request: GatewayRequest): Rejection | undefined {
    return (
      this.#authority(request) ??
      this.#size(request) ??
      this.#method(request) ??
      this.#framing(request) ??
      this.#underscores(request) ??
      this.#connection(request) ??
      this.#target(request)
    )
  }

  /** The same for trailers. */
  checkTrailers(request: GatewayRequest, trailers: HeaderList): Rejection | undefined {
    const { max_request_headers_kb, common_http_protocol_options } = this.#config
    if (
      trailers.size > common_http_protocol_options.max_headers_count ||
      trailers.bytes > max_request_headers_kb * 1024
    ) {
      const reason = 'its trailers are past max_headers_count or max_request_headers_kb'
      return headersTooLarge(`${codecOf(request)}.too_many_trailers`, reason)
    }
    return this.#underscores({ ...request, headers: trailers })
  }

  #authority(request: GatewayRequest): Rejection | undefined {
    const { headers, context } = request
    const options = this.#config.http_protocol_options
    let host = headers.get('host')
    if (host?.includes(',') && headers.getAll('host').length > 1) {
      return malformed(`${codecOf(request)}.multiple_hosts`, 'it has two Host headers')
    }
    headers.delete('host')
    if (context.protocol === 'HTTP/1.0') {
      request.authority = host ?? ''
      if (!options.accept_http_10) {
        return {
          status: 426,
          details: 'low_version',
          body: 'Upgrade Required',
          reason: 'it is HTTP/1.0, and accept_http_10 is off',
        }
      }
      host ??= options.default_host_for_http_10
    }
    if (request.method === 'CONNECT') host = request.target
    else if (!request.target.startsWith('/') && request.target !== '*') {
      const [, scheme, named, rest = ''] = /^(https?):\/\/([^/?#]*)(.*)$/i.exec(request.target) ?? []
      if (!scheme) return malformed('http1.invalid_url', 'its target is neither a path nor an HTTP URL')
      if (options.allow_absolute_url) {
        host = named
        request.target = rest.startsWith('/') ? rest : `/${rest}`
      }
    }
    if (!host) return { status: 400, details: 'missing_host_header', reason: 'it has no Host' }
    if (!VALID_AUTHORITY.test(host)) return malformed('http.invalid_authority', 'its Host is not valid')
    request.authority = this.#trimHost(host, context.connection.local.port)
    return undefined
  }

  #trimHost(authority: string, listenerPort: number): string {
    const { strip_any_host_port, strip_matching_host_port, strip_trailing_host_dot } = this.#config
    if (!strip_any_host_port && !strip_matching_host_port && !strip_trailing_host_dot) return authority
    const host = withoutPort(authority)
    const port = authority.slice(host.length)
    const stripPort =
      (strip_any_host_port && /^:\d+$/.test(port)) || (strip_matching_host_port && port === `:${listenerPort}`)
    return (strip_trailing_host_dot ? host.replace(/(?<=.)\.$/, '') : host) + (stripPort ? '' : port)
  }

  #size(request: GatewayRequest): Rejection | undefined {
    const { headers, target, authority } = request
    const codec = codecOf(request)
    const { max_request_headers_kb, common_http_protocol_options } = this.#config
    // Envoy counts the host, and on HTTP/2 the other pseudo-headers too.
    if (headers.size + (codec === 'http1' ? 1 : 4) > common_http_protocol_options.max_headers_count) {
      return headersTooLarge(`${codec}.too_many_headers`, 'it has more headers than max_headers_count')
    }
    if (target.length + authority.length + headers.bytes <= max_request_headers_kb * 1024) return undefined
    return headersTooLarge(`${codec}.headers_too_large`, 'its headers are larger than max_request_headers_kb')
  }

  #method({ method }: GatewayRequest): Rejection | undefined {
    if (!this.rules.restrictMethods || STANDARD_METHODS.has(method)) return undefined
    return { status: 400, details: 'uhv.invalid_method', reason: `restrict_http_methods does not allow ${method}` }
  }

  #framing({ headers, context }: GatewayRequest): Rejection | undefined {
    const coding = headers.get('transfer-encoding')
    if (coding === undefined) return undefined
    if (coding.toLowerCase() !== 'chunked' || context.protocol === 'HTTP/1.0') {
      return malformed(
        'http1.invalid_transfer_encoding',
        'its Transfer-Encoding is not `chunked`',
        501,
        'Not Implemented',
      )
    }
    if (headers.has('content-length') && !this.rules.allowChunkedLength) {
      return malformed(
        'http1.content_length_and_chunked_not_allowed',
        'it is chunked and has a length, and allow_chunked_length is off',
      )
    }
    headers.delete('content-length')
    return undefined
  }

  #underscores(request: GatewayRequest): Rejection | undefined {
    if (this.rules.underscores === 'ALLOW') return undefined
    const { headers } = request
    const names = headers.flat.filter((part, i) => i % 2 === 0 && part.includes('_'))
    if (names.length === 0) return undefined
    const codec = codecOf(request)
    if (this.rules.underscores === 'DROP_HEADER') {
      this.#stats[codec].dropped_headers_with_underscores.value += names.length
      headers.deleteWhere((name) => name.includes('_'))
      return undefined
    }
    this.#stats[codec].requests_rejected_with_underscores_in_headers.value++
    const reason = `the header ${names[0]} has an underscore, and headers_with_underscores_action is REJECT_REQUEST`
    return malformed(`${codec}.unexpected_underscore`, reason)
  }

  #connection(request: GatewayRequest): Rejection | undefined {
    const { headers } = request
    const named = headers.tokens('connection')
    if (named.length >= MAX_CONNECTION_TOKENS || named.some((name) => PROTECTED_HEADERS.test(name))) {
      return malformed(
        'http1.connection_header_rejected',
        'its Connection header names too much, or a header that must stay',
      )
    }
    if (named.includes('upgrade')) request.upgrade = this.upgradeAskedFor(headers.get('upgrade'))

    removeHopByHop(headers)
    if (headers.has('te')) {
      const wantsTrailers = headers.tokens('te').includes('trailers')
      headers.delete('te')
      if (wantsTrailers) headers.append('te', 'trailers')
    }
    return undefined
  }

  /** An `Upgrade` header without the protocols that are ignored. */
  upgradeAskedFor(header = ''): string | undefined {
    const { ignore_http_11_upgrade } = this.#config.http_protocol_options
    const offered = header.split(',').map((name) => name.trim())
    const wanted = offered.filter(
      (name) => name.toLowerCase() !== 'h2c' && !ignore_http_11_upgrade.some((ignores) => ignores(name)),
    )
    return wanted.join() || undefined
  }

  #target(request: GatewayRequest): Rejection | undefined {
    if (!VALID_TARGET.test(request.target))
      return malformed(`${codecOf(request)}.invalid_url`, 'its target is not printable ASCII')
    if (request.method === 'CONNECT') return { status: 404, details: 'route_not_found', flag: 'NR' }
    if (!request.target.startsWith('/')) {
      this.#stats.downstream_rq_non_relative_path.value++
      return { status: 404, details: 'absolute_path_rejected' }
    }
    const fragment = request.target.indexOf('#')
    if (fragment >= 0) {
      if (!this.rules.stripFragment) return this.#badPath('it has a #fragment, and strip_fragment_from_path is off')
      request.target = request.target.slice(0, fragment)
    }
    return this.#path(request)
  }

  #path(request: GatewayRequest): Rejection | undefined {
    const { rules } = this
    const draw = request.context.platform.random()
    const sent = pathOf(request.target)
    const acts = draw < rules.actOnEscapedSlashes && sent.includes('%') && hasEscapedSlash(sent)
    const action = acts ? rules.escapedSlashes : 'KEEP_UNCHANGED'
    if (action === 'REJECT_REQUEST') {
      return this.#badPath('its path has an escaped slash, and path_with_escaped_slashes_action is REJECT_REQUEST')
    }
    let path: string | undefined = action.startsWith('UNESCAPE') ? unescapeSlashes(sent) : sent
    if (draw < rules.normalise) path = normalisePath(path)
    if (path === undefined) return this.#badPath('its path has %00')
    if (draw < rules.mergeSlashes) path = mergeSlashes(path)
    if (path !== sent) request.target = path + request.target.slice(sent.length)
    if (action !== 'UNESCAPE_AND_REDIRECT') return undefined
    // A browser would read `//host` or `/\host` as another site.
    if (isGrpc(request) || /^\/[/\\]/.test(path))
      return this.#badPath('its path has an escaped slash, and cannot be redirected')
    this.#stats.downstream_rq_redirected_with_normalized_path.value++
    return { status: 307, details: 'path_normalization_failed', headers: ['location', request.target] }
  }

  #badPath(reason: string): Rejection {
    this.#stats.downstream_rq_failed_path_normalization.value++
    return { status: 400, details: 'path_normalization_failed', reason }
  }
}

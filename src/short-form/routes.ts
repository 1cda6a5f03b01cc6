import { envoyType, type Plain } from '../config/fields.ts'
import { REDIRECT_STATUSES } from '../routing/action-schema.ts'
import type { ClusterList } from './clusters.ts'
import type { WrittenHeaders, WrittenRoute } from './written.ts'

export function headerEdits(written: WrittenHeaders): Plain {
  const additions = (values?: Record<string, string>): Plain[] | undefined =>
    values &&
    Object.entries(values).map(([key, value]) => ({
      header: { key, value },
      append_action: 'OVERWRITE_IF_EXISTS_OR_ADD',
    }))
  return {
    request_headers_to_add: additions(written.request_headers),
    request_headers_to_remove: written.remove_request_headers,
    response_headers_to_add: additions(written.response_headers),
    response_headers_to_remove: written.remove_response_headers,
  }
}

function matchOf({ prefix = '/', path, regex, methods, headers = {}, query }: WrittenRoute): Plain {
  const exactly = (values: Record<string, string>): Plain[] =>
    Object.entries(values).map(([name, exact]) => ({ name, string_match: { exact } }))
  const method = methods && {
    name: ':method',
    string_match: { safe_regex: { regex: methods.join('|').toUpperCase() } },
  }
  const conditions = [...(method ? [method] : []), ...exactly(headers)]
  return {
    ...(regex !== undefined ? { safe_regex: { regex } } : path ? { path } : { prefix }),
    headers: conditions.length > 0 ? conditions : undefined,
    query_parameters: query && exactly(query),
  }
}

/** Joins the new start to the rest of the path with one slash, where Envoy's `prefix_rewrite` could give none or two. */
function rewriteOf({ prefix = '/', path, regex, rewrite, to }: WrittenRoute): Plain {
  const base = to?.[0]?.url ? new URL(to[0].url).pathname : '/'
  const start = rewrite ?? (base === '/' ? undefined : base)
  if (start === undefined) return {}
  if (regex !== undefined) return { regex_rewrite: { pattern: { regex: `^(?:${regex})$` }, substitution: start } }
  if (path || prefix.endsWith('/') === start.endsWith('/')) return { prefix_rewrite: start }
  if (prefix.endsWith('/')) return { prefix_rewrite: `${start}/` }
  return {
    regex_rewrite: {
      pattern: { regex: `^${prefix.replace(/[^\w/-]/g, '\\$&')}/?` },
      substitution: start.replaceAll('\\', '\\\\'),
    },
  }
}

function hashPolicyOf(on: string): Plain {
  const [kind, name] = on.split(':')
  if (kind === 'ip') return { connection_properties: { source_ip: true } }
  return kind === 'header'
    ? { header: { header_name: name } }
    : { [kind === 'query' ? 'query_parameter' : 'cookie']: { name } }
}

const OTHER_HOST = {
  retry_host_predicate: [
    {
      name: 'envoy.retry_host_predicates.previous_hosts',
      typed_config: { '@type': envoyType('extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate') },
    },
  ],
  host_selection_retry_max_attempts: 10,
}

function forwardOf(route: WrittenRoute, clusters: ClusterList): Plain {
  const rewritesHost = route.to?.[0]?.url && !route.preserve_host ? true : undefined
  const { mirror } = route
  return {
    cluster: clusters.nameFor(route),
    auto_host_rewrite: rewritesHost,
    append_x_forwarded_host: rewritesHost,
    ...rewriteOf(route),
    timeout: route.timeout,
    retry_policy: route.retry && { ...OTHER_HOST, ...route.retry },
    hash_policy: route.hash_on && [hashPolicyOf(route.hash_on)],
    request_mirror_policies: mirror && [
      { cluster: clusters.nameFor({ to: [{ url: mirror }] }), host_rewrite_literal: new URL(mirror).host },
    ],
  }
}

function redirectOf({ to, status = 301 }: NonNullable<WrittenRoute['redirect']>): Plain {
  const [, scheme_redirect, host_redirect, path] = /^(?:(https?):\/\/([^/]+))?(.*)$/.exec(to) ?? []
  const response_code = Object.entries(REDIRECT_STATUSES).find(([, code]) => code === status)?.[0]
  return { scheme_redirect, host_redirect, path_redirect: path || undefined, response_code }
}

export function expandRoute(route: WrittenRoute, clusters: ClusterList): Plain {
  const { name, to, redirect, respond } = route
  return {
    name,
    match: matchOf(route),
    route: to && forwardOf(route, clusters),
    redirect: redirect && redirectOf(redirect),
    direct_response: respond && {
      status: respond.status ?? 200,
      body: respond.body ? { inline_string: respond.body } : undefined,
    },
    ...headerEdits(route),
  }
}

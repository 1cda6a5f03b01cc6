// Options that only the header validator extension has. Envoy's release build lacks it, so there is no recording.
import { expect, test } from 'vitest'
import { typed } from '../parity/kit/config.ts'
import { onNode } from '../parity/kit/launchers.ts'
import { scenario } from '../support/runtimes.ts'

const KEY = 'envoy_default_header_validator'

const CASES = [
  [{}, {}, 'PURGE /a', '/a'],
  [{ restrict_http_methods: true }, {}, 'PURGE /a', 400],
  [{ restrict_http_methods: true }, {}, 'DELETE /a', '/a'],
  [{ strip_fragment_from_path: true }, {}, 'GET /a?b#c', '/a?b'],
  [{}, { 'envoy.reloadable_features.http_reject_path_with_fragment': false }, 'GET /a#c', '/a'],
  [{}, {}, 'GET /a//b/./c', '/a/b/c'],
  [{}, { [`${KEY}.uri_path_transformations`]: 0 }, 'GET /a//b/./c', '/a//b/./c'],
  [{}, { [`${KEY}.path_normalization`]: 0 }, 'GET /a//b/./c', '/a/b/./c'],
  [{}, { [`${KEY}.merge_slashes`]: 0 }, 'GET /a//b/./c', '/a//b/c'],
  [{}, { 'http_connection_manager.path_with_escaped_slashes_action': 2 }, 'GET /a%2Fb', 400],
]

test.for(CASES)('%j with the runtime %j: %s', ([options, static_layer, line, expected]) =>
  scenario(onNode, async (t) => {
    const typed_config = typed('extensions.http.header_validators.envoy_default.v3.HeaderValidatorConfig', options)
    const gateway = await t.http({
      manager: { typed_header_validation_config: { name: 'validator', typed_config } },
      bootstrap: { layered_runtime: { layers: [{ name: 'static', static_layer }] } },
    })
    const { status, upstream } = await gateway.send(line)
    expect(upstream[0]?.target ?? status).toBe(expected)
  })(),
)

test.for([
  ['a header', 'a b: c\r\n\r\n'],
  ['a length', 'content-length : 1\r\n\r\nx'],
  ['a trailer', 'transfer-encoding: chunked\r\n\r\n1\r\nx\r\n0\r\na b: c\r\n\r\n'],
])('a space in the name of %s is refused', ([, rest]) =>
  scenario(onNode, async (t) => {
    const gateway = await t.http()
    const { status, upstream } = await gateway.raw(`POST / HTTP/1.1\r\nhost: a\r\n${rest}`)
    expect([status, upstream]).toEqual([400, []])
  })(),
)

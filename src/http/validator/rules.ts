// The two spellings of the validator's options, and the runtime keys, as one set of rules.
import { RUNTIME_KEYS, type Runtime } from '../../config/runtime.ts'
import type { ManagerConfig } from '../manager-schema.ts'
import { ESCAPED_SLASH_ACTIONS } from './schema.ts'

export interface ValidationRules {
  /** Shares of requests, from 0 to 1. */
  normalise: number
  mergeSlashes: number
  actOnEscapedSlashes: number
  escapedSlashes: (typeof ESCAPED_SLASH_ACTIONS)[number]
  underscores: 'ALLOW' | 'REJECT_REQUEST' | 'DROP_HEADER'
  stripFragment: boolean
  restrictMethods: boolean
  allowChunkedLength: boolean
}

export function validationRules(config: ManagerConfig, runtime: Runtime): ValidationRules {
  const validator = config.typed_header_validation_config?.typed_config
  const paths = validator?.uri_path_normalization_options
  const normalise = runtime.share(
    RUNTIME_KEYS.normalizePath,
    Number(paths ? !paths.skip_path_normalization : config.normalize_path),
  )
  const merge = Number(paths ? !paths.skip_merging_slashes : config.merge_slashes)
  // The validator's own keys narrow a transformation to a share of requests. They never turn one on.
  const narrowed = (share: number, key?: string): number =>
    validator ? Math.min(share, runtime.share(RUNTIME_KEYS.pathTransformations, 1), runtime.share(key, 1)) : share
  const action = (paths ?? config).path_with_escaped_slashes_action
  const runtimeAction = ESCAPED_SLASH_ACTIONS[runtime.number(RUNTIME_KEYS.escapedSlashesAction, 0)]
  const underscores = validator?.headers_with_underscores_action ?? 'ALLOW'
  return {
    normalise: narrowed(normalise, RUNTIME_KEYS.pathNormalization),
    mergeSlashes: narrowed(merge, RUNTIME_KEYS.mergeSlashes),
    actOnEscapedSlashes: narrowed(runtime.share(RUNTIME_KEYS.escapedSlashesShare, 1)),
    escapedSlashes: action === 'IMPLEMENTATION_SPECIFIC_DEFAULT' ? (runtimeAction ?? action) : action,
    underscores:
      underscores === 'ALLOW' ? config.common_http_protocol_options.headers_with_underscores_action : underscores,
    stripFragment:
      validator?.strip_fragment_from_path ||
      !runtime.flag({ runtime_key: RUNTIME_KEYS.rejectFragment, default_value: true }),
    restrictMethods: validator?.restrict_http_methods ?? false,
    allowChunkedLength:
      validator?.http1_protocol_options.allow_chunked_length || config.http_protocol_options.allow_chunked_length,
  }
}

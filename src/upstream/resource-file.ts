// Envoy's xDS from a file: a `DiscoveryResponse` with clusters or listeners.
import * as z from 'zod'
import { enumeration, list, message, struct, text } from '../config/fields.ts'

const pathSource = message(
  'PathConfigSource',
  { path: text.describe('The file, in YAML or JSON.') },
  { ignored: ['watched_directory'], advice: { watched_directory: 'a change is seen through links too' } },
)

const NO_SERVER = 'an xDS server is not supported; name a file with `path_config_source`'

/** Gives the file's name. */
export const fileSource = message(
  'ConfigSource',
  {
    path_config_source: pathSource.optional().describe('A file with a list of `resources`.'),
    path: text.optional().describe('The older spelling.'),
    resource_api_version: enumeration(['AUTO', 'V2', 'V3'], ['V2']).optional().describe('Always v3.'),
  },
  {
    exactlyOne: [['path_config_source', 'path']],
    ignored: ['initial_fetch_timeout'],
    refused: ['api_config_source', 'ads', 'self', 'authorities'],
    advice: { api_config_source: NO_SERVER, ads: NO_SERVER, self: NO_SERVER },
  },
).transform(({ path_config_source, path }) => path_config_source?.path ?? path ?? '')

/** The file's own shape. Each resource is checked by the schema of its type. */
export const resourceList = <Type extends string>(type: Type) =>
  message(
    'DiscoveryResponse',
    {
      version_info: z.string().optional(),
      type_url: z.literal(type).optional(),
      resources: list(struct.refine((resource) => resource['@type'] === type, `expected the \`@type\` \`${type}\``)),
    },
    { ignored: ['nonce', 'canary', 'control_plane'] },
  )

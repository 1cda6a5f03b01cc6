import * as z from 'zod'
import { boundAddress } from './address.ts'
import { dataSource } from './data-source.ts'
import { message } from './fields.ts'

export const adminAdditions = {
  token: dataSource
    .optional()
    .describe('What every page but `/ready` asks for, as a bearer token; else `$POSTERN_ADMIN_TOKEN`.'),
  path: z
    .string()
    .regex(/^(\/[\w.-]+)+$/, 'expected a path such as `/_postern`, with no slash at its end')
    .default('/_postern')
    .describe('Where the pages are at the edge, if there is a token.'),
}

export const admin = message(
  'Admin',
  {
    address: boundAddress
      .refine(({ protocol }) => protocol === 'TCP', 'the admin port is TCP')
      .optional()
      .describe('Where the admin pages are served, on Node.'),
    postern: message('PosternAdmin', adminAdditions)
      .prefault({})
      .describe("Postern's additions, which Envoy would refuse."),
  },
  {
    ignored: ['access_log', 'access_log_path', 'profile_path', 'socket_options', 'ignore_global_conn_limit'],
    refused: ['allow_paths'],
  },
)

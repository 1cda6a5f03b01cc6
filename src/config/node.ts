import * as z from 'zod'
import { message } from './fields.ts'

const label = z.string().default('')

export const nodeIdentity = message(
  'Node',
  {
    id: label.describe("This gateway's name, for traces."),
    locality: message('NodeLocality', { zone: label.describe('For traces.') }, { ignored: ['region', 'sub_zone'] })
      .prefault({})
      .describe('Where it runs.'),
  },
  {
    ignored: [
      'cluster',
      'metadata',
      'dynamic_parameters',
      'user_agent_name',
      'user_agent_version',
      'extensions',
      'client_features',
    ],
  },
)
export type NodeIdentity = z.output<typeof nodeIdentity>

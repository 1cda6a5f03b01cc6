import * as z from 'zod'
import { duration } from '../../config/duration.ts'
import { enumeration, flag, message, type Plain, positive, text } from '../../config/fields.ts'
import { runtimeFeatureFlag } from '../../config/runtime.ts'
import { editableHeaderName } from '../../http/header-schema.ts'

const mode = enumeration(['DISABLED', 'REQUEST', 'RESPONSE', 'REQUEST_AND_RESPONSE'])
const limit_kbps = z.int().min(1).describe('In KiB a second, for both directions together.')

const per_client = message('BandwidthPerClient', {
  header: editableHeaderName
    .optional()
    .describe('Tells clients apart. Without it, or for a request that lacks it, the address does.'),
  max_clients: positive
    .max(1_000_000)
    .default(10_000)
    .describe('The most buckets. The one that was used longest ago goes first.'),
})
  .optional()
  .describe('Gives each client the whole limit for itself.')

const fields = {
  stat_prefix: text.default('bandwidth').describe('Stats are named `<stat_prefix>.http_bandwidth_limit.*`.'),
  fill_interval: duration
    .refine((ms) => ms >= 20 && ms <= 1000, 'expected from 0.02s to 1s')
    .prefault('0.05s')
    .describe('How often each waiting stream gets its share.'),
  enable_response_trailers: flag().describe('Reports delays in trailers.'),
  response_trailer_prefix: z
    .string()
    .regex(/^[\w-]*$/, 'expected letters, digits and `_-`')
    .toLowerCase()
    .default('')
    .describe('Goes before their names, with a dash.'),
}

const envoyFields = {
  enable_mode: mode.default('DISABLED').describe('What is limited.'),
  ...fields,
  runtime_enabled: runtimeFeatureFlag.prefault({ default_value: true }).describe('A switch; else on.'),
  postern: message('PosternBandwidth', { per_client }).prefault({}).describe('What Envoy has no option for.'),
}

const warn = (written: Plain): string | undefined =>
  written.limit_kbps && !written.enable_mode ? 'without `enable_mode`, nothing is limited' : undefined

export const bandwidthOptions = message(
  'BandwidthLimit',
  { limit_kbps: limit_kbps.optional(), ...envoyFields },
  { warn },
).refine((options) => options.enable_mode === 'DISABLED' || options.limit_kbps, {
  path: ['limit_kbps'],
  error: '`enable_mode` needs `limit_kbps`',
})
export type BandwidthOptions = z.output<typeof bandwidthOptions>

export const shortBandwidth = message('ShortBandwidthLimit', {
  limit_kbps,
  enable_mode: mode.default('REQUEST_AND_RESPONSE').describe('What is limited.'),
  per_client,
  ...fields,
})

export const expandShortBandwidth = ({ per_client, ...written }: Plain): Plain => ({
  enable_mode: 'REQUEST_AND_RESPONSE',
  ...written,
  postern: per_client && { per_client },
})

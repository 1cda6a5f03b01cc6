// Envoy's rules for which requests are traced. The decision travels on in one digit of `x-request-id`.
import { RUNTIME_KEYS } from '../../config/runtime.ts'
import type { GatewayRequest } from '../../http/message.ts'
import type { TracingConfig } from './schema.ts'

export const REASONS = ['random_sampling', 'service_forced', 'client_enabled', 'not_traceable'] as const
export type Reason = (typeof REASONS)[number]

/** In the order of the reasons. A UUID has its version there. */
const DIGITS = '9ab4'
const DIGIT_AT = 14
const UUID_LENGTH = 36

type Shares = Pick<TracingConfig, 'client_sampling' | 'random_sampling' | 'overall_sampling'>

export function decideSampling({ headers, context }: GatewayRequest, shares: Shares): Reason {
  const { runtime, platform } = context
  const id = headers.get('x-request-id')
  const isUuid = id?.length === UUID_LENGTH
  const isDrawn = (share: number): boolean => platform.random() < share
  let reason: Reason = (isUuid && REASONS[DIGITS.indexOf(id[DIGIT_AT] as string)]) || 'not_traceable'
  if (reason === 'not_traceable') {
    // Unlike the others, this key counts in ten-thousandths.
    const atRandom = runtime.number(RUNTIME_KEYS.traceAtRandom, shares.random_sampling * 10_000) / 10_000
    if (headers.has('x-client-trace-id') && isDrawn(runtime.share(RUNTIME_KEYS.traceClients, shares.client_sampling)))
      reason = 'client_enabled'
    else if (headers.has('x-envoy-force-trace')) reason = 'service_forced'
    else if (isDrawn(atRandom)) reason = 'random_sampling'
  }
  if (!isDrawn(runtime.share(RUNTIME_KEYS.traceOverall, shares.overall_sampling))) reason = 'not_traceable'
  if (isUuid)
    headers.setOwn('x-request-id', id.slice(0, DIGIT_AT) + DIGITS[REASONS.indexOf(reason)] + id.slice(DIGIT_AT + 1))
  return reason
}

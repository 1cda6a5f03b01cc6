import { type GatewayRequest, requestHeaderLines } from '../../http/message.ts'
import { type RetryPolicy, retryPolicy } from '../../routing/retry-schema.ts'
import { takeNumber } from './timeouts.ts'

const NO_POLICY = retryPolicy.parse({})

/** The route's policy with what the request's `x-envoy-*` headers add, or undefined if nothing is retried. */
export function takeRetryPolicy(request: GatewayRequest, configured: RetryPolicy | undefined): RetryPolicy | undefined {
  const { headers } = request
  if (!configured && !headers.has('x-envoy-retry-on') && !headers.has('x-envoy-retry-grpc-on')) return undefined
  const take = (name: string): string[] => {
    const tokens = headers.tokens(`x-envoy-${name}`)
    headers.delete(`x-envoy-${name}`)
    return tokens
  }
  const base = configured ?? NO_POLICY
  const present = (name: string): RetryPolicy['retriable_headers'][number] => ({
    name,
    test: (lines) => lines.length > 0,
  })
  const policy = {
    ...base,
    retry_on: [...base.retry_on, ...take('retry-on'), ...take('retry-grpc-on')],
    num_retries: takeNumber(request, 'x-envoy-max-retries') ?? base.num_retries,
    retriable_status_codes: [...base.retriable_status_codes, ...take('retriable-status-codes').map(Number)],
    retriable_headers: [...base.retriable_headers, ...take('retriable-header-names').map(present)],
  }
  const required = policy.retriable_request_headers
  const eligible = required.length === 0 || required.some(({ name, test }) => test(requestHeaderLines(request, name)))
  return eligible && policy.retry_on.length > 0 ? policy : undefined
}

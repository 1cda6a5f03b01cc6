import type { Services } from '../../http/manager.ts'
import type { Callee } from '../../service/call.ts'
import { GrpcClient } from '../../service/grpc-client.ts'
import type { GrpcServiceConfig } from '../../service/schema.ts'
import { attributesOf, surroundingsOf } from './grpc-attributes.ts'
import { verdictOn } from './grpc-verdict.ts'
import type { AuthzOptions } from './schema.ts'
import { type Check, DEFAULT_TIMEOUT_MS, PARTIAL_BODY, type Service, type Subject } from './verdict.ts'

const METHOD = '/envoy.service.auth.v3.Authorization/Check'

export class GrpcService implements Service {
  readonly callee: Callee
  readonly spanName = 'async envoy.service.auth.v3.Authorization.Check egress'
  readonly #client: GrpcClient
  readonly #options: AuthzOptions
  /** The protobuf library is loaded only by a gateway that needs it. */
  #messages!: typeof import('./messages.ts')

  constructor(config: GrpcServiceConfig, options: AuthzOptions, services: Services) {
    this.#client = new GrpcClient(config, { timeout: DEFAULT_TIMEOUT_MS, isRepeatable: true }, services)
    this.#options = options
    this.callee = this.#client.callee
    services.lifecycle.onStart.push(async () => {
      this.#messages = await import('./messages.ts')
    })
  }

  prepare(subject: Subject): Check {
    const { context } = subject.request
    const { allowed_headers, disallowed_headers, encode_raw_headers } = this.#options
    const isSent = (name: string): boolean => (allowed_headers?.(name) ?? true) && !disallowed_headers?.(name)
    const headers = subject.request.headers.clone()
    headers.deleteWhere((name) => name === PARTIAL_BODY || !isSent(name))
    const surroundings = surroundingsOf(subject, this.#options)
    const metadata = this.#client.metadataFor(context)
    return {
      headers,
      hasAddress: true,
      added: metadata,
      extras: [surroundings, context.protocol, subject.request.upgrade],
      send: async (tracing, cancellation) => {
        const { checkRequest, checkResponse } = this.#messages
        const attributes = attributesOf(subject, headers, surroundings, { encode_raw_headers, isSent })
        metadata.flat.push(...tracing)
        const call = { headers: metadata, context, cancellation }
        return verdictOn(
          checkResponse.decode(await this.#client.call(METHOD, checkRequest.encode({ attributes }), call)),
        )
      },
    }
  }
}

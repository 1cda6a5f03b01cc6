import { envoyType } from '../../config/fields.ts'
import { quote } from '../../config/problems.ts'
import { BodyStream, discard, streamOf } from '../../http/body.ts'
import { letBodyCome, statesMoreThan, tooLarge } from '../../http/buffer.ts'
import { filterDefinition, type Next } from '../../http/filter.ts'
import { passFilteredBody } from '../../http/filtered-body.ts'
import { type LocalReply, localReply, Refusal } from '../../http/local-reply.ts'
import type { GatewayRequest, GatewayResponse } from '../../http/message.ts'
import type { Platform } from '../../platform/platform.ts'
import {
  type Behaviour,
  expandShortSpool,
  type SpoolOptions,
  type StreamConfig,
  shortSpoolOptions,
  spoolOptions,
} from './schema.ts'
import { Spool, type SpoolLimits } from './spool.ts'

const TYPE = envoyType('extensions.filters.http.file_system_buffer.v3.FileSystemBufferFilterConfig')
const MEBIBYTE = 1024 * 1024
/** An isolate has 128 MB for all its requests. */
const MOST_WITHOUT_DISK = 16 * MEBIBYTE
const LIMITS = 'memory_buffer_bytes_limit and storage_buffer_bytes_limit together'

interface Direction {
  behaviour: Behaviour
  limits: SpoolLimits
  folder: string | undefined
}

/** Each field comes from the most specific level that sets it. */
function directionOf(side: 'request' | 'response', levels: SpoolOptions[], platform: Platform): Direction {
  const config: StreamConfig = Object.assign({}, ...levels.map((level) => level[side]))
  const { memory_buffer_bytes_limit: memory = MEBIBYTE, storage_buffer_bytes_limit: storage = 32 * MEBIBYTE } = config
  const watermark = config.storage_buffer_queue_high_watermark_bytes ?? memory
  return {
    behaviour: (Object.keys(config.behavior ?? {})[0] ?? 'stream_when_possible') as Behaviour,
    limits: platform.createSpillFile
      ? { memory, storage, watermark }
      : { memory: Math.min(memory + storage, MOST_WITHOUT_DISK), storage: 0, watermark },
    folder: levels.findLast((level) => level.storage_buffer_path !== undefined)?.storage_buffer_path,
  }
}

function serverFault({ context }: GatewayRequest, details: string, reason: string): LocalReply {
  context.platform.log('error', `the file system buffer failed a request: ${reason}`)
  return { status: 500, details: `file_system_buffer.${details}`, body: 'the body could not be buffered; see the log' }
}

/** Puts a spool in place of the message's body, and waits for all of it if the behaviour says so. Throws a Refusal. */
async function hold(
  message: GatewayRequest | GatewayResponse,
  { behaviour, limits, folder }: Direction,
  request: GatewayRequest,
): Promise<void> {
  const { headers, body } = message
  const { context } = request
  const lacksLength = behaviour === 'inject_content_length_if_necessary' && !headers.has('content-length')
  const holdsAll = lacksLength || behaviour.startsWith('fully_buffer')
  if (!body || behaviour === 'bypass' || (!holdsAll && !(body instanceof BodyStream))) return
  const most = limits.memory + limits.storage
  const whenFull = (): Error =>
    new Refusal(
      message === request
        ? tooLarge(request, LIMITS, most)
        : serverFault(request, 'too_large', `its response is larger than ${LIMITS}, which is ${most} bytes`),
    )
  if (holdsAll && statesMoreThan(message, most)) {
    if (message !== request) discard(body)
    throw whenFull()
  }
  const source = streamOf(body)
  const spool = new Spool(source, {
    limits,
    file: context.platform.createSpillFile?.(folder),
    whenFull: holdsAll ? whenFull : undefined,
    whenDiskFails: ({ message: reason }) => new Refusal(serverFault(request, 'disk_failed', reason)),
  })
  for (const side of [source, spool]) side.watch({ progress: () => context.idleTimer?.touch() })
  message.body = spool
  if (!holdsAll) return
  request.cancellation.onCancel((reason) => spool.abort(reason))
  if (message === request) letBodyCome(request)
  const error = await spool.filled
  if (error) {
    spool.abort(error)
    throw error
  }
  if (lacksLength || behaviour.endsWith('content_length')) headers.setOwn('content-length', String(spool.length))
}

async function serve(
  requests: Direction,
  responses: Direction,
  request: GatewayRequest,
  next: Next,
): Promise<GatewayResponse> {
  try {
    await hold(request, requests, request)
    const { body } = request
    const response = await (body instanceof Spool ? passFilteredBody(request, body, next) : next(request))
    if (!response.tunnel) await hold(response, responses, request)
    return response
  } catch (error) {
    if (error instanceof Refusal) return localReply(request.context, error.reply)
    throw error
  }
}

export const fileSystemBufferFilter = filterDefinition({
  name: 'envoy.filters.http.file_system_buffer',
  type: TYPE,
  options: spoolOptions,
  override: { type: TYPE, options: spoolOptions },
  short: { options: shortSpoolOptions, expand: expandShortSpool },
  review: (_, { atEdge }) =>
    atEdge
      ? [
          {
            severity: 'notice',
            message: `the edge has no disk, so a body is held in memory, up to ${MOST_WITHOUT_DISK / MEBIBYTE} MiB`,
          },
        ]
      : [],
  create:
    (common, { platform }) =>
    (overrides) => {
      const levels = [common, ...overrides]
      const [requests, responses] = [
        directionOf('request', levels, platform),
        directionOf('response', levels, platform),
      ]
      const { folder } = requests
      if (folder && platform.fileExists?.(folder) === false && (overrides.at(-1) ?? common).storage_buffer_path)
        platform.log(
          'warn',
          `the storage_buffer_path ${quote(folder)} does not exist, so a body that needs it will fail`,
        )
      if (requests.behaviour === 'bypass' && responses.behaviour === 'bypass') return undefined
      if (!levels.some((level) => level.manager_config))
        return async (request) =>
          localReply(request.context, serverFault(request, 'no_manager', 'no level of its config has manager_config'))
      return function fileSystemBuffer(request, next) {
        return serve(requests, responses, request, next)
      }
    },
})

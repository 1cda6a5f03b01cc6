// Replies that the gateway makes itself.
import * as z from 'zod'
import { dataSource, readText, type Sources } from '../config/data-source.ts'
import { list, message } from '../config/fields.ts'
import { type EntryFormat, entryFormat, entryFormatter } from '../telemetry/entry-format.ts'
import { logFilter } from '../telemetry/log-filter.ts'
import type { ResponseFlag } from '../telemetry/response-flags.ts'
import type { RequestContext } from './context.ts'
import { encodeGrpcMessage, grpcStatusFor, isGrpc } from './grpc.ts'
import { applyEdits, headerAddition } from './header-edits.ts'
import { HeaderList } from './headers.ts'
import type { GatewayResponse } from './message.ts'

export interface LocalReply {
  status: number
  /** For logs, as `%RESPONSE_CODE_DETAILS%`. */
  details: string
  body?: string | Uint8Array
  flag?: ResponseFlag
  /** Name, value, name, value. */
  headers?: string[]
}

export const finalStatus = z.int().min(200).max(599)

const mapper = message('ResponseMapper', {
  filter: logFilter.describe('Which replies to change.'),
  status_code: finalStatus.optional().describe('The new status.'),
  body: dataSource.optional().describe('The new body.'),
  body_format_override: entryFormat.optional().describe('Replaces `body_format`.'),
  headers_to_add: list(headerAddition).describe('Added to the reply.'),
})

export const localReplyConfig = message('LocalReplyConfig', {
  mappers: list(mapper).describe('The first that matches is applied.'),
  body_format: entryFormat.optional().describe('Wraps the body, which is `%LOCAL_REPLY_BODY%`.'),
})

/** Changes a reply's status and headers in place. Gives its new body and type, if they change. */
export type ReplyRewriter = (
  context: RequestContext,
  response: GatewayResponse,
) => { body: string; type?: string } | undefined

export function createReplyRewriter(config: z.output<typeof localReplyConfig>, sources: Sources): ReplyRewriter {
  const compile = (format: EntryFormat | undefined) =>
    format && {
      bodyFor: entryFormatter(format, sources),
      type: format.content_type ?? (format.json_format && 'application/json'),
    }
  const common = compile(config.body_format)
  const mappers = config.mappers.map((each) => ({
    ...each,
    text: each.body && readText(each.body, sources),
    format: compile(each.body_format_override),
  }))
  return (context, response) => {
    const match = mappers.find(({ filter }) => filter(context))
    if (match) {
      applyEdits({ remove: [], add: match.headers_to_add }, response.headers, context)
      response.status = match.status_code ?? response.status
      context.localReplyBody = match.text ?? context.localReplyBody
    }
    const format = match?.format ?? common
    if (format) return { body: format.bodyFor(context), type: format.type }
    return match?.text === undefined ? undefined : { body: match.text }
  }
}

const encoder = new TextEncoder()
const decoder = new TextDecoder()

/** Makes a reply, with the route's header edits and `local_reply_config` applied, in gRPC's form for a gRPC call. */
export function localReply(context: RequestContext, reply: LocalReply): GatewayResponse {
  const headers = new HeaderList(reply.headers?.slice())
  const response: GatewayResponse = { status: reply.status, headers, body: null }
  const { body: given = '' } = reply
  context.response = response
  context.details = reply.details
  context.repliedLocally = true
  context.localReplyBody = typeof given === 'string' ? given : decoder.decode(given)
  if (reply.flag) context.flags.push(reply.flag)
  context.route?.editResponse(headers, context)
  const rewritten = context.manager.rewriteReply(context, response)

  if (isGrpc(context.request)) {
    const text = rewritten?.body ?? context.localReplyBody
    headers.set('content-type', 'application/grpc')
    headers.set('grpc-status', String(grpcStatusFor(response.status)))
    if (text) headers.set('grpc-message', encodeGrpcMessage(text))
    response.status = 200
    return response
  }
  const body = rewritten?.body ?? given
  if (body.length === 0) return response
  response.body = typeof body === 'string' ? encoder.encode(body) : body
  headers.set('content-length', String(response.body.length))
  if (rewritten?.type || !headers.has('content-type')) headers.set('content-type', rewritten?.type ?? 'text/plain')
  return response
}

/** Thrown to answer with a local reply from deep inside a filter or transport. */
export class Refusal extends Error {
  readonly reply: LocalReply

  constructor(reply: LocalReply) {
    super(reply.details)
    this.reply = reply
  }
}

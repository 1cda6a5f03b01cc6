import type { ServerResponse } from 'node:http'
import { asError, BodyStream } from '../../../http/body.ts'
import type { GatewayResponse } from '../../../http/message.ts'
import { declaredLength, pump } from '../streams.ts'

/** Writes a response through node:http. `onBroken` is called if its body fails on the way. */
export function writeResponse(
  out: ServerResponse,
  response: GatewayResponse,
  withTrailers: boolean,
  onBroken: () => void,
): void {
  const { status, headers, body } = response
  const length = declaredLength(headers)
  // node:http garbles a Content-Disposition that comes after the length, and throws on Trailer beside one.
  if (length !== undefined && headers.has('content-disposition')) headers.set('content-length', String(length))
  const isChunked = length === undefined && body instanceof BodyStream && out.useChunkedEncodingByDefault
  if (!isChunked) headers.delete('trailer')
  out.writeHead(status, headers.flat)
  if (!(body instanceof BodyStream)) return void out.end(body ?? undefined)
  // Sends the head now, for a body that is slow to start. `flushHeaders` would write its bytes as UTF-8.
  out.write('', 'latin1')
  pump(body, out, length)
    .then(() => {
      if (withTrailers && body.trailers) out.addTrailers([...body.trailers])
      out.end()
    })
    .catch((error) => {
      body.abort(asError(error))
      onBroken()
    })
}

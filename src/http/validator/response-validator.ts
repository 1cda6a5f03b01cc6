import type { HttpOptions } from '../../upstream/protocol-schema.ts'
import type { HeaderList } from '../headers.ts'

/** What is wrong with the head of an upstream's reply, if anything. The parser has already checked its syntax. */
export function faultInResponse(
  status: number,
  headers: HeaderList,
  { common, http1 }: HttpOptions,
): string | undefined {
  if (status < 100) return 'its status is not valid'
  if (headers.size > common.max_headers_count) return 'it has more headers than max_headers_count'
  if (headers.bytes > common.max_response_headers_kb * 1024)
    return 'its headers are larger than max_response_headers_kb'
  const coding = headers.get('transfer-encoding')
  if (coding === undefined) return undefined
  if (coding.toLowerCase() !== 'chunked') return 'its Transfer-Encoding is not `chunked`'
  if (headers.has('content-length') && !http1.allow_chunked_length) return 'it is chunked and has a length'
  headers.delete('content-length')
  return undefined
}

export function faultInTrailers({ size, bytes }: HeaderList, { common }: HttpOptions): string | undefined {
  const fits = size <= common.max_headers_count && bytes <= common.max_response_headers_kb * 1024
  return fits ? undefined : 'its trailers are past max_headers_count or max_response_headers_kb'
}

// A function's result as a response.
import * as z from 'zod'
import { isPlain } from '../../config/fields.ts'
import { toSnakeCase } from '../../config/spelling.ts'
import { toByteString } from '../../http/byte-string.ts'
import { HEADER_NAME, HeaderList, isHopByHop, NOT_IN_HEADER_VALUE } from '../../http/headers.ts'
import type { GatewayResponse } from '../../http/message.ts'
import type { Platform } from '../../platform/platform.ts'

const name = z.string().regex(HEADER_NAME).toLowerCase()
const value = z
  .union([z.string(), z.number(), z.boolean()])
  .transform((each) => toByteString(String(each)).trim())
  .refine((each) => !NOT_IN_HEADER_VALUE.test(each))

const result = z.object({
  status_code: z
    .union([z.number(), z.string().transform(Number)])
    .pipe(z.int().min(200).max(599))
    .nullish(),
  headers: z.record(name, value.nullish()).nullish(),
  multi_value_headers: z.record(name, z.array(value)).nullish(),
  cookies: z.array(value).nullish(),
  body: z.string().nullish(),
  is_base64_encoded: z.boolean().nullish(),
})

const encoder = new TextEncoder()

function parse(bytes: Uint8Array): unknown {
  try {
    return JSON.parse(new TextDecoder().decode(bytes))
  } catch {
    throw new Error('it is not JSON')
  }
}

function headersOf({ headers, multi_value_headers, cookies }: z.output<typeof result>): HeaderList {
  const list = new HeaderList()
  for (const [key, values] of Object.entries(multi_value_headers ?? {}))
    for (const each of values) list.append(key, each)
  // As API Gateway does, a line that is given both ways is sent once.
  for (const [key, each] of Object.entries(headers ?? {}))
    if (typeof each === 'string' && !list.getAll(key).includes(each)) list.append(key, each)
  for (const cookie of cookies ?? []) list.append('set-cookie', cookie)
  list.deleteWhere(isHopByHop)
  return list
}

/**
 * Takes each field in either spelling. With `mayBeBare`, as for API Gateway, a result without a status is itself the
 * body. What it throws quotes nothing of the result.
 */
export function responseOf(bytes: Uint8Array, mayBeBare: boolean, platform: Platform): GatewayResponse {
  const json = parse(bytes)
  const fields = isPlain(json)
    ? Object.fromEntries(Object.entries(json).map(([key, each]) => [toSnakeCase(key), each]))
    : undefined
  if (mayBeBare && !(isPlain(json) && 'statusCode' in json))
    return { status: 200, headers: new HeaderList(), body: typeof json === 'string' ? encoder.encode(json) : bytes }
  const { data, error } = result.safeParse(fields)
  if (!data)
    throw new Error(fields ? `its \`${String(error.issues[0]?.path[0])}\` is not valid` : 'it is not a JSON object')
  const text = data.body ?? ''
  if (data.is_base64_encoded && (/[^\w+/=\s-]|=[^=\s]/.test(text) || text.replace(/[=\s]/g, '').length % 4 === 1))
    throw new Error('its `body` is not base64')
  return {
    status: data.status_code ?? 200,
    headers: headersOf(data),
    body: data.is_base64_encoded ? platform.fromBase64(text) : encoder.encode(text),
  }
}

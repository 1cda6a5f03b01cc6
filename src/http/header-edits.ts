import * as z from 'zod'
import { enumeration, flag, list, message } from '../config/fields.ts'
import { headerFormat, render } from '../telemetry/format.ts'
import type { RequestContext } from './context.ts'
import { addableHeaderName, editableHeaderName } from './header-schema.ts'
import type { HeaderList } from './headers.ts'
import { isOneLineInRequest, isOneLineInResponse } from './one-line-headers.ts'

export const headerAddition = message(
  'HeaderValueOption',
  {
    header: message(
      'HeaderValue',
      {
        key: addableHeaderName.describe('The name.'),
        value: headerFormat.prefault('').describe('The value, with `%OPERATORS%`. Write `%%` for a percent sign.'),
      },
      { refused: ['raw_value'] },
    ).describe('The header.'),
    append_action: enumeration([
      'APPEND_IF_EXISTS_OR_ADD',
      'ADD_IF_ABSENT',
      'OVERWRITE_IF_EXISTS_OR_ADD',
      'OVERWRITE_IF_EXISTS',
    ])
      .default('APPEND_IF_EXISTS_OR_ADD')
      .describe('What to do about a header that is already there.'),
    append: z.boolean().optional().describe('The older spelling: `false` overwrites.'),
    keep_empty_value: flag().describe('Adds the header even when its value comes out empty.'),
  },
  { atMostOne: [['append', 'append_action']] },
).transform(({ header, append, append_action, keep_empty_value }) => ({
  name: header.key,
  format: header.value,
  action: append === false ? 'OVERWRITE_IF_EXISTS_OR_ADD' : append_action,
  keepEmpty: keep_empty_value,
}))
export type HeaderAddition = z.output<typeof headerAddition>

/** The four fields that a route table, a virtual host, a route and a weighted cluster all have. */
export const headerEditFields = {
  request_headers_to_add: list(headerAddition).describe('Added to the request on its way upstream.'),
  request_headers_to_remove: list(editableHeaderName).describe('Removed from the request, before any is added.'),
  response_headers_to_add: list(headerAddition).describe('Added to the response.'),
  response_headers_to_remove: list(editableHeaderName).describe('Removed from the response, before any is added.'),
}
export type HeaderEditFields = z.output<z.ZodObject<typeof headerEditFields>>

/** One level's changes to one message. */
export interface HeaderEdits {
  remove: readonly string[]
  add: readonly HeaderAddition[]
}

/** A value from metadata or the environment could otherwise end its line. */
export const withoutControls = (value: string): string => value.replace(/[^\t\x20-\x7e\x80-\xff]/g, ' ')

export function applyEdits({ remove, add }: HeaderEdits, headers: HeaderList, context: RequestContext): void {
  const isOneLine = headers === context.response?.headers ? isOneLineInResponse : isOneLineInRequest
  for (const name of remove) headers.delete(name)
  // Every value and condition sees the headers as they were before this level added any.
  const due = add
    .map((addition) => ({ ...addition, value: withoutControls(render(addition.format, context)).trim() }))
    .filter(({ name, action, value, keepEmpty }) => {
      if (!value && !keepEmpty) return false
      return action === 'ADD_IF_ABSENT' ? !headers.has(name) : action !== 'OVERWRITE_IF_EXISTS' || headers.has(name)
    })
  for (const { name, value, action } of due) if (action.startsWith('OVERWRITE')) headers.set(name, value)
  for (const { name, value, action } of due) {
    if (action.startsWith('OVERWRITE')) continue
    if (isOneLine(name)) headers.extend(name, value)
    else headers.append(name, value)
  }
}

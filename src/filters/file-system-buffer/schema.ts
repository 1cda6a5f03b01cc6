import * as z from 'zod'
import { briefly, message, type Plain } from '../../config/fields.ts'

const BEHAVIOURS = {
  stream_when_possible: 'Passes it on at once, and holds what its reader is not ready for.',
  bypass: 'Does nothing.',
  inject_content_length_if_necessary: 'Holds all of a body without a length, and gives it one.',
  fully_buffer_and_always_inject_content_length: 'Holds all of it, and sets its length.',
  fully_buffer: 'Holds all of it.',
}
export type Behaviour = keyof typeof BEHAVIOURS

const behaviour = message(
  'BufferBehavior',
  Object.fromEntries(
    Object.entries(BEHAVIOURS).map(([name, meaning]) => [name, z.object({}).optional().describe(meaning)]),
  ),
  { exactlyOne: [Object.keys(BEHAVIOURS)] },
)

const bytes = z.int().min(0)

const stream = message('StreamConfig', {
  behavior: briefly<Behaviour, typeof behaviour>(
    behaviour,
    (value) => (typeof value === 'string' ? { [value]: {} } : value),
    'its name',
  )
    .optional()
    .describe('Else `stream_when_possible`.'),
  memory_buffer_bytes_limit: bytes.min(1).optional().describe('What is held before the disk is used; else 1 MiB.'),
  storage_buffer_bytes_limit: bytes.optional().describe('What is held on disk beside that; else 32 MiB.'),
  storage_buffer_queue_high_watermark_bytes: bytes
    .optional()
    .describe('What may wait to be written before the source is paused; else the memory limit.'),
})
export type StreamConfig = z.output<typeof stream>

const fields = {
  storage_buffer_path: z.string().optional().describe('The folder; else `$TMPDIR`, or /tmp.'),
  request: stream.optional().describe('Requests.'),
  response: stream.optional().describe('Responses.'),
}

export const spoolOptions = message('FileSystemBuffer', {
  manager_config: message('AsyncFileManagerConfig', {}, { ignored: ['id', 'thread_pool'] })
    .optional()
    .describe('Must be set at some level, unless both directions are `bypass`.'),
  ...fields,
})
export type SpoolOptions = z.output<typeof spoolOptions>

export const shortSpoolOptions = message('ShortFileSystemBuffer', fields)

export const expandShortSpool = (written: Plain): Plain => ({ manager_config: {}, ...written })

import * as z from 'zod'
import { annotate, isPlain, message, text, typedMessage } from '../config/fields.ts'
import type { Platform } from '../platform/platform.ts'
import { type EntryFormat, entryFormat, entryFormatter, jsonFormat } from './entry-format.ts'
import { format, parseFormat } from './format.ts'
import { logFilter } from './log-filter.ts'
import type { Scope } from './stats.ts'
import type { StreamInfo } from './stream-info.ts'

const DEFAULT_FORMAT =
  '[%START_TIME%] "%REQ(:METHOD)% %REQ(X-ENVOY-ORIGINAL-PATH?:PATH)% %PROTOCOL%" %RESPONSE_CODE% %RESPONSE_FLAGS% ' +
  '%BYTES_RECEIVED% %BYTES_SENT% %DURATION% %RESP(X-ENVOY-UPSTREAM-SERVICE-TIME)% "%REQ(X-FORWARDED-FOR)%" ' +
  '"%REQ(USER-AGENT)%" "%REQ(X-REQUEST-ID)%" "%REQ(:AUTHORITY)%" "%UPSTREAM_HOST%"\n'

/** The same for Workers Logs, which indexes the fields of JSON. */
const DEFAULT_FIELDS = {
  start_time: '%START_TIME%',
  method: '%REQ(:METHOD)%',
  path: '%REQ(X-ENVOY-ORIGINAL-PATH?:PATH)%',
  protocol: '%PROTOCOL%',
  response_code: '%RESPONSE_CODE%',
  response_flags: '%RESPONSE_FLAGS%',
  bytes_received: '%BYTES_RECEIVED%',
  bytes_sent: '%BYTES_SENT%',
  duration: '%DURATION%',
  upstream_service_time: '%RESP(X-ENVOY-UPSTREAM-SERVICE-TIME)%',
  x_forwarded_for: '%REQ(X-FORWARDED-FOR)%',
  user_agent: '%REQ(USER-AGENT)%',
  request_id: '%REQ(X-REQUEST-ID)%',
  authority: '%REQ(:AUTHORITY)%',
  upstream_host: '%UPSTREAM_HOST%',
}

const log_format = entryFormat
  .optional()
  .describe("The entry's format; else Envoy's default line, which at the edge is JSON.")
const stdoutLog = typedMessage('extensions.access_loggers.stream.v3.StdoutAccessLog', { log_format })
const stderrLog = typedMessage('extensions.access_loggers.stream.v3.StderrAccessLog', { log_format })
export const fileLog = typedMessage(
  'extensions.access_loggers.file.v3.FileAccessLog',
  {
    path: text.describe('The file to append to.'),
    log_format,
    format: format.optional().describe('The older spelling of `log_format.text_format`.'),
    json_format: jsonFormat.optional().describe('The older spelling of `log_format.json_format`.'),
    typed_json_format: jsonFormat.optional().describe('The same.'),
  },
  { atMostOne: [['log_format', 'format', 'json_format', 'typed_json_format']] },
)

const accessLogFields = message('AccessLog', {
  name: z.string().optional().describe('A label.'),
  filter: logFilter.optional().describe('Which requests to log; else all.'),
  typed_config: z.discriminatedUnion('@type', [stdoutLog, stderrLog, fileLog]).describe('Where and how to write.'),
})

/** The v2 API has a file's options under `config`, with no type. */
function withFileType(entry: unknown): unknown {
  if (
    !isPlain(entry) ||
    !isPlain(entry.config) ||
    !/^envoy\.(file_access_log|access_loggers\.file)$/.test(String(entry.name))
  )
    return entry
  const { config, ...rest } = entry
  return { ...rest, typed_config: { '@type': fileLog.shape['@type'].value, ...config } }
}

export const accessLog = annotate(accessLogFields, { respell: withFileType })
export type AccessLogConfig = z.output<typeof accessLog>

/** Keeps a client from ending a line, or a quoted field. Values are bytes, so UTF-8 is escaped byte by byte. */
function escapeValue(value: string): string {
  return value.replace(/[^ !#-[\]-~]/g, (byte) => `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`)
}

function formatOf(config: AccessLogConfig['typed_config'], { name }: Platform): EntryFormat {
  if (config.log_format) return config.log_format
  const older = 'path' in config ? config : undefined
  const json_format = older?.json_format ?? older?.typed_json_format
  if (name === 'workers' && !json_format && !older?.format) return { json_format: jsonFormat.parse(DEFAULT_FIELDS) }
  return { json_format, text_format: older?.format ?? parseFormat(DEFAULT_FORMAT) }
}

export type AccessLog = (context: StreamInfo) => void

export function createAccessLog(
  { filter, typed_config: config }: AccessLogConfig,
  platform: Platform,
  stats: Scope,
): AccessLog {
  const stream = config['@type'] === stderrLog.shape['@type'].value ? 'stderr' : 'stdout'
  const sink = platform.createLogSink('path' in config ? { path: config.path } : stream)
  const entryFor = entryFormatter(formatOf(config, platform), platform.sources, escapeValue)
  const { write_buffered, write_failed } = stats.child('filesystem').counters('write_buffered', 'write_failed')
  return (context) => {
    if (filter && !filter(context)) return
    if (sink.write(entryFor(context))) write_buffered.value++
    else write_failed.value++
  }
}

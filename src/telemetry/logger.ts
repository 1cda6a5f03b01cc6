export const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'critical', 'off'] as const
export type LogLevel = (typeof LOG_LEVELS)[number]

/** The gateway's own log, as opposed to access logs. */
export type Logger = (level: 'debug' | 'info' | 'warn' | 'error', message: string) => void

const LINES_PER_SECOND = 100

/** Writes control characters and line separators as escapes, so that text from a client stays on its line. */
function escapeControls(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029]/gu, (character) => {
    const code = character.charCodeAt(0).toString(16)
    return code.length > 2 ? `\\u${code}` : `\\x${code.padStart(2, '0')}`
  })
}

/** Clients can cause log lines, so the rate is capped. What was dropped is counted in a later line. */
export function createLogger(threshold: LogLevel, now: () => number, write: Logger): Logger {
  let second = 0
  let lines = 0
  return (level, message) => {
    if (LOG_LEVELS.indexOf(level) < LOG_LEVELS.indexOf(threshold)) return
    const current = Math.floor(now() / 1000)
    if (current !== second) {
      if (lines > LINES_PER_SECOND) write('warn', `${lines - LINES_PER_SECOND} log lines were dropped`)
      second = current
      lines = 0
    }
    if (++lines <= LINES_PER_SECOND) write(level, escapeControls(message))
  }
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error))

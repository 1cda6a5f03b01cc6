import { closeSync, openSync, readSync, statSync } from 'node:fs'

const REASONS: Record<string, string> = {
  ENOENT: 'there is no such file',
  EACCES: 'permission is denied',
  EISDIR: 'it is a folder',
}

/** Reads a file or a pipe, and stops as soon as it proves larger than `limit`. */
export function readLimited(path: string, limit: number): Uint8Array {
  const chunks: Buffer[] = []
  let descriptor: number | undefined
  try {
    descriptor = openSync(path, 'r')
    for (let size = 0; size <= limit; ) {
      const chunk = Buffer.allocUnsafe(64 * 1024)
      const length = readSync(descriptor, chunk)
      if (length === 0) return Buffer.concat(chunks)
      chunks.push(chunk.subarray(0, length))
      size += length
    }
    throw new Error(`it is larger than ${limit / 1024 / 1024} MiB`)
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException
    throw new Error(`cannot read \`${path}\`: ${REASONS[code] ?? message}`)
  } finally {
    if (descriptor !== undefined) closeSync(descriptor)
  }
}

const POLL_MS = 100

function signatureOf(path: string): string {
  try {
    const { ino, size, mtimeMs, ctimeMs } = statSync(path)
    return `${ino} ${size} ${mtimeMs} ${ctimeMs}`
  } catch {
    return ''
  }
}

/**
 * Polls, because events miss a link that is swapped, as Kubernetes does, and a file on another machine. A change counts
 * once the file has stood still for a turn, so that a half-written one is seldom read.
 */
export function watchFile(path: string, onChange: () => void): { cancel(): void } {
  let reported = signatureOf(path)
  let previous = reported
  const timer = setInterval(() => {
    const current = signatureOf(path)
    const hasSettled = current === previous && current !== reported
    previous = current
    if (!hasSettled) return
    reported = current
    onChange()
  }, POLL_MS).unref()
  return { cancel: () => clearInterval(timer) }
}

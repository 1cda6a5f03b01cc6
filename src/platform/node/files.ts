import { closeSync, openSync, readSync } from 'node:fs'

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

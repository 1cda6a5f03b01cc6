import fs, { type Stats } from 'node:fs'
import { promisify } from 'node:util'

type Soon<Value> = Value | Promise<Value>

export interface FileCalls {
  open(path: string): Soon<number>
  stat(descriptor: number): Soon<Stats>
  /** Gives fewer than `length` bytes only at the end of the file. */
  read(descriptor: number, position: number, length: number): Soon<Buffer>
}

const [open, fstat, read] = [promisify(fs.open), promisify(fs.fstat), promisify(fs.read)]

/** On the thread pool, for a file that the disk may have to fetch. */
export const pooledCalls: FileCalls = {
  open: (path) => open(path, 'r'),
  stat: (descriptor) => fstat(descriptor),
  async read(descriptor, position, length) {
    const buffer = Buffer.allocUnsafe(length)
    return buffer.subarray(0, (await read(descriptor, buffer, 0, length, position)).bytesRead)
  },
}

/** For a file that was just used, and so is in the kernel's cache. The thread pool would cost more than the calls. */
export const directCalls: FileCalls = {
  open: (path) => fs.openSync(path, 'r'),
  stat: (descriptor) => fs.fstatSync(descriptor),
  read(descriptor, position, length) {
    const buffer = Buffer.allocUnsafe(length)
    return buffer.subarray(0, fs.readSync(descriptor, buffer, 0, length, position))
  },
}

/** For `catch`: another process may remove any file at any time. */
export function unlessMissing(error: unknown): undefined {
  if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error
  return undefined
}

// Both runtimes have these modules. Web Crypto would make every hash a promise.
import { hash } from 'node:crypto'
import { crc32 } from 'node:zlib'
import type { Platform } from '../platform.ts'

export const digests: Pick<Platform, 'sha256' | 'crc32'> = {
  sha256: (data) => hash('sha256', data, 'hex'),
  // zlib reads an empty buffer's null pointer as a request to start again.
  crc32: (bytes, previous = 0) => (bytes.length === 0 ? previous : crc32(bytes, previous)),
}

// What both runtimes do in the same way.
import { Buffer } from 'node:buffer'
import { digests } from './digests.ts'

export const commonAbilities = {
  ...digests,
  toBase64: (bytes: Uint8Array): string => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('base64'),
  fromBase64: (text: string): Uint8Array => Buffer.from(text, 'base64'),
}

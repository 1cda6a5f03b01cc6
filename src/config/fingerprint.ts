import type { Platform } from '../platform/platform.ts'
import { isCode } from './redact.ts'

const codeNumbers = new WeakMap<object, number>()
let codeSoFar = 0

/** Equal for two parts of a canonical config only if they would behave alike, down to the files that they name. */
export function fingerprint(written: unknown, { sources, sha256 }: Platform): string {
  function contentOf(path: string): string {
    try {
      return sha256(sources.file(path))
    } catch {
      // Metadata may have a key of this name too.
      return path
    }
  }
  return JSON.stringify(written ?? null, (field, value) => {
    if (field === 'filename' && typeof value === 'string') return contentOf(value)
    if (!isCode(value)) return value
    if (!codeNumbers.has(value)) codeNumbers.set(value, codeSoFar++)
    return codeNumbers.get(value)
  })
}

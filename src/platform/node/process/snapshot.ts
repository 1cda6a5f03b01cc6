// Every worker must run the same config, even one that starts after the files have changed. So they are read once.
import type { Sources } from '../../../config/data-source.ts'
import { MAX_FILE_BYTES } from '../../../config/limits.ts'
import { readLimited } from '../files.ts'

/** By path. Undefined for one that could not be read. */
export type Files = Map<string, Uint8Array | undefined>

export interface Snapshot {
  files: Files
  /** Those that are watched even without `--watch`. */
  dynamic: string[]
  /** A config that has no file, such as the demo's. */
  settings?: unknown
}

export const readFile = (path: string): Uint8Array => readLimited(path, MAX_FILE_BYTES)

export class SnapshotSources implements Sources {
  #files: Files | undefined

  readonly file = (path: string): Uint8Array => {
    const known = this.#files?.get(path)
    if (known) return known
    this.#files?.set(path, undefined)
    const bytes = readFile(path)
    this.#files?.set(path, bytes)
    return bytes
  }

  readonly variable = (name: string): string | undefined =>
    Object.hasOwn(process.env, name) ? process.env[name] : undefined

  /** While `build` runs, a file comes from `files`, or is added to it. At other times it comes from the disk. */
  using<Result>(files: Files, build: () => Result): Result {
    this.#files = files
    try {
      return build()
    } finally {
      this.#files = undefined
    }
  }
}

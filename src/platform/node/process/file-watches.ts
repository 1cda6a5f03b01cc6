import { watchFile } from '../files.ts'
import { type Files, readFile } from './snapshot.ts'

/** A certificate and its key are saved one after the other. */
const SETTLE_MS = 150

export function contentOf(path: string): Uint8Array | undefined {
  try {
    return readFile(path)
  } catch {
    return undefined
  }
}

function differs(path: string, known: Uint8Array | undefined): boolean {
  const bytes = contentOf(path)
  return bytes && known ? Buffer.compare(bytes, known) !== 0 : bytes !== known
}

/** Tells when any of some files is no longer what it was. */
export class FileWatches {
  readonly #onChange: () => void
  readonly #watches = new Map<string, { cancel(): void }>()
  #files: Files = new Map()
  #timer: NodeJS.Timeout | undefined

  constructor(onChange: () => void) {
    this.#onChange = onChange
  }

  follow(files: Files): void {
    this.#files = files
    for (const [path, watch] of this.#watches) {
      if (files.has(path)) continue
      watch.cancel()
      this.#watches.delete(path)
    }
    for (const path of files.keys())
      if (!this.#watches.has(path))
        this.#watches.set(
          path,
          watchFile(path, () => this.#checkSoon()),
        )
    // One may have changed since it was read.
    this.#checkSoon()
  }

  #checkSoon(): void {
    clearTimeout(this.#timer)
    this.#timer = setTimeout(() => {
      if ([...this.#files].some(([path, known]) => differs(path, known))) this.#onChange()
    }, SETTLE_MS).unref()
  }
}

import { type FileHandle, open, rename, unlink } from 'node:fs/promises'
import { ChunkList } from '../../../cache/chunk-list.ts'
import { encodeEntry, encodeFront } from '../../../cache/format.ts'
import type { Draft, Head } from '../../../cache/store.ts'
import { digests } from '../../common/digests.ts'
import { CHUNK_BYTES } from './disk-entry.ts'

export interface DraftPlace {
  path: string
  temporaryPath: string
  /** Asks for room among the files that are being written, or gives it back. */
  reserve(bytes: number): boolean
  makeFolder(): Promise<void>
  committed(size: number): Promise<void>
}

/** Written under another name and then renamed, so that no process, and no crash, ever sees half an entry. */
export class DiskDraft implements Draft {
  readonly #head: Head
  readonly #place: DraftPlace
  /** The start of the body. A small one is written in one call, at the end. */
  readonly #first = new ChunkList()
  #file: FileHandle | undefined
  #bodyStart = 0
  #length = 0
  #checksum = 0
  #reserved = 0
  #isInPlace = false

  constructor(head: Head, place: DraftPlace) {
    this.#head = head
    this.#place = place
  }

  async append(chunk: Uint8Array): Promise<boolean> {
    if (!this.#file && this.#first.cost + chunk.length <= CHUNK_BYTES) this.#first.append(chunk)
    else {
      if (!this.#place.reserve(chunk.length)) return false
      this.#reserved += chunk.length
      if (!this.#file) {
        this.#bodyStart = encodeFront(this.#head, 0, 0, digests).length
        await this.#write(this.#first.join(), this.#bodyStart)
      }
      await this.#write(chunk, this.#bodyStart + this.#length)
    }
    this.#length += chunk.length
    this.#checksum = digests.crc32(chunk, this.#checksum)
    return true
  }

  async read(position: number): Promise<Uint8Array> {
    if (position < this.#first.length) return this.#first.at(position)
    const buffer = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, this.#length - position))
    const { bytesRead } = await (this.#file as FileHandle).read(buffer, 0, buffer.length, this.#bodyStart + position)
    if (bytesRead === 0) throw new Error("the cache's file was cut short")
    return buffer.subarray(0, bytesRead)
  }

  async commit(): Promise<void> {
    const written = this.#file
      ? encodeFront(this.#head, this.#length, this.#checksum, digests)
      : encodeEntry(this.#head, this.#first.join(), digests)
    const size = this.#file ? written.length + this.#length : written.length
    await this.#write(written, 0)
    await rename(this.#place.temporaryPath, this.#place.path)
    this.#isInPlace = true
    this.abandon()
    await this.#place.committed(size)
  }

  close(): void {
    this.abandon()
    // What fails here is left for the next count of the folder to clear up.
    this.#file?.close().catch(() => {})
    if (this.#file && !this.#isInPlace) unlink(this.#place.temporaryPath).catch(() => {})
  }

  async #write(bytes: Uint8Array, position: number): Promise<void> {
    const create = (): Promise<FileHandle> => open(this.#place.temporaryPath, 'wx+', 0o600)
    if (!this.#file) this.#file = await create().catch(() => this.#place.makeFolder().then(create))
    const file = this.#file as FileHandle
    for (let done = 0; done < bytes.length; )
      done += (await file.write(bytes, done, bytes.length - done, position + done)).bytesWritten
  }

  abandon(): void {
    this.#place.reserve(-this.#reserved)
    this.#reserved = 0
  }
}

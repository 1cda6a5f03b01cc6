// Reads an entry's file. It stays whole for its reader even if it is replaced or evicted meanwhile.
import { close, constants } from 'node:fs'
import { open } from 'node:fs/promises'
import { checkBody, type Layout, PREAMBLE_BYTES, readHead, readLayout } from '../../../cache/format.ts'
import type { Entry, Head } from '../../../cache/store.ts'
import { type Body, BodyStream } from '../../../http/body.ts'
import { digests } from '../../common/digests.ts'
import { pooledCalls } from './file-calls.ts'

export const CHUNK_BYTES = 128 * 1024
const USUAL_FRONT_BYTES = 4096

export async function readFront(descriptor: number, key?: string): Promise<{ head: Head; layout: Layout }> {
  const first = await pooledCalls.read(descriptor, 0, PREAMBLE_BYTES + USUAL_FRONT_BYTES)
  const layout = readLayout(first)
  const front = first.length >= layout.bodyStart ? first : await pooledCalls.read(descriptor, 0, layout.bodyStart)
  return { head: readHead(front, layout, digests, key), layout }
}

/** Looking is no use of an entry, so its access time stays, where the system lets us ask for that. */
export async function frontIn(path: string): Promise<{ head: Head; layout: Layout }> {
  const file = await open(path, constants.O_RDONLY | (constants.O_NOATIME ?? 0)).catch((error) =>
    error.code === 'EPERM' ? open(path) : Promise.reject(error),
  )
  return readFront(file.fd).finally(() => file.close())
}

export async function verifyBody(descriptor: number, layout: Layout): Promise<void> {
  let [length, checksum] = [0, 0]
  for (;;) {
    const chunk = await pooledCalls.read(descriptor, layout.bodyStart + length, 2 * CHUNK_BYTES)
    if (chunk.length === 0) return checkBody(layout, length, checksum)
    length += chunk.length
    checksum = digests.crc32(chunk, checksum)
  }
}

/** An entry too large to read at once. It owns `descriptor`. */
export class StreamedEntry extends BodyStream implements Entry {
  readonly head: Head
  readonly length: number
  #descriptor: number | undefined
  #position: number
  #end: number
  #reading: Promise<unknown> = Promise.resolve()

  constructor(descriptor: number, head: Head, { bodyStart, bodyLength }: Layout) {
    super()
    this.head = head
    this.length = bodyLength
    this.#descriptor = descriptor
    this.#position = bodyStart
    this.#end = bodyStart + bodyLength
  }

  body(start = 0, end = this.length): Body {
    this.#end = this.#position + end
    this.#position += start
    return this
  }

  close(): void {
    const descriptor = this.#descriptor
    this.#descriptor = undefined
    // The number of a closed file is soon another's, so a read that is under way must end first.
    if (descriptor !== undefined) this.#reading.then(() => close(descriptor, () => {}))
  }

  protected async pull(): Promise<Uint8Array | null> {
    const wanted = Math.min(CHUNK_BYTES, this.#end - this.#position)
    if (wanted === 0) {
      this.close()
      return null
    }
    const read = Promise.resolve(pooledCalls.read(this.#descriptor as number, this.#position, wanted))
    this.#reading = read.catch(() => {})
    const chunk = await read
    if (chunk.length === 0) throw new Error("the cache's file was cut short")
    this.#position += chunk.length
    return chunk
  }

  protected release(): void {
    this.close()
  }
}

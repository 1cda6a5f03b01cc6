import { randomUUID } from 'node:crypto'
import { type FileHandle, open, unlink } from 'node:fs/promises'
import { join } from 'node:path'
import type { SpillFile } from '../platform.ts'
import { noteStreamed } from './heap.ts'

async function openUnlinked(folder: string): Promise<FileHandle> {
  const path = join(folder, `postern-buffer-${randomUUID()}`)
  const file = await open(path, 'wx+', 0o600)
  try {
    await unlink(path)
    return file
  } catch (error) {
    await file.close()
    throw error
  }
}

export function createSpillFile(folder: string | undefined): SpillFile {
  let opening: Promise<FileHandle> | undefined
  return {
    async write(chunks, position) {
      opening ??= openUnlinked(folder || process.env.TMPDIR || '/tmp')
      const { bytesWritten } = await (await opening).writev(chunks, position)
      if (bytesWritten < chunks.reduce((sum, { length }) => sum + length, 0)) throw new Error('the disk is full')
    },
    async read(position, length) {
      const file = await (opening as Promise<FileHandle>)
      const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, position)
      if (bytesRead < length) throw new Error('the file was cut short')
      noteStreamed(length)
      return buffer
    },
    // Closing waits for what is under way.
    close: () => void opening?.then((file) => file.close()).catch(() => {}),
  }
}

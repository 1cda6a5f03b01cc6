// The names of a cache's files. Anything else in its folder is left alone.
import { randomBytes } from 'node:crypto'
import { opendir, stat, unlink } from 'node:fs/promises'
import { resolve, sep } from 'node:path'
import { digests } from '../../common/digests.ts'
import { unlessMissing } from './file-calls.ts'

const FILE_NAME = /^postern-([0-9a-f]{32})(?:\.(\d+)\.([0-9a-f]+)\.\d+\.tmp)?$/
const BATCH = 64
const ABANDONED_AFTER_MS = 3_600_000

/** Tells this process from an earlier one with the same id, as in a container that was restarted. */
const THIS_RUN = randomBytes(4).toString('hex')
let drafts = 0

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0)
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM'
  }
}

export class DiskFolder {
  readonly path: string

  constructor(path: string) {
    this.path = resolve(path)
  }

  idOf(key: string): string {
    return digests.sha256(key).slice(0, 32)
  }

  pathOf(id: string): string {
    return `${this.path}${sep}postern-${id}`
  }

  temporaryPathOf(id: string): string {
    return `${this.pathOf(id)}.${process.pid}.${THIS_RUN}.${drafts++}.tmp`
  }

  /** Says whether the file was there. */
  async remove(id: string): Promise<boolean> {
    return (await unlink(this.pathOf(id)).then(() => true, unlessMissing)) ?? false
  }

  /** Calls `visit` for each entry, a few at a time. On the way, it removes the drafts that a crash left. */
  async walk(visit: (id: string) => Promise<unknown> | undefined): Promise<void> {
    let batch: Promise<unknown>[] = []
    const finishBatch = async (): Promise<void> => {
      const failure = (await Promise.all(batch)).find((outcome) => outcome instanceof Error)
      batch = []
      if (failure) throw failure
    }
    for await (const { name } of await opendir(this.path, { bufferSize: 1024 })) {
      const [, id, pid, run] = FILE_NAME.exec(name) ?? []
      const work = pid ? this.#removeIfAbandoned(name, Number(pid), run) : id && visit(id)
      if (work) batch.push(work.catch(unlessMissing).catch((error: Error) => error))
      if (batch.length >= BATCH) await finishBatch()
    }
    await finishBatch()
  }

  async #removeIfAbandoned(name: string, pid: number, run: string | undefined): Promise<void> {
    const path = this.path + sep + name
    const hasWriter = pid === process.pid ? run === THIS_RUN : isRunning(pid)
    if (!hasWriter || Date.now() - (await stat(path)).mtimeMs > ABANDONED_AFTER_MS) await unlink(path)
  }
}

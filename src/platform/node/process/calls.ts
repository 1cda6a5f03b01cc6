// Calls from one process to an object in another, over their IPC channel.
import { messageOf } from '../../../telemetry/logger.ts'

export const WORKER_GONE = 'a worker has gone'

export type Remote<Target> = {
  [Name in keyof Target]: Target[Name] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Awaited<Result>>
    : never
}

interface Channel {
  send(message: object, done: (error: Error | null) => void): void
  on(event: 'message', listener: (message: Message) => void): void
  on(event: 'disconnect', listener: () => void): void
}

type Message = { id: number; method: string; args: unknown[] } | { id: number; result?: unknown; error?: string }

/** Serves `local` to the other side, and gives the object that the other side serves. */
export function link<Other>(channel: Channel, local: object | Promise<object>): Remote<Other> {
  const waiting = new Map<number, { resolve(result: unknown): void; reject(error: Error): void }>()
  let calls = 0

  function settle(id: number, result: unknown, error: string | undefined): void {
    if (error === undefined) waiting.get(id)?.resolve(result)
    else waiting.get(id)?.reject(new Error(error))
    waiting.delete(id)
  }

  async function answer(id: number, method: string, args: unknown[]): Promise<Message> {
    try {
      return { id, result: await ((await local) as Record<string, (...args: unknown[]) => unknown>)[method]?.(...args) }
    } catch (error) {
      return { id, error: messageOf(error) }
    }
  }

  channel.on('message', async (message) => {
    if ('method' in message) channel.send(await answer(message.id, message.method, message.args), () => {})
    else settle(message.id, message.result, message.error)
  })
  channel.on('disconnect', () => {
    for (const id of waiting.keys()) settle(id, undefined, WORKER_GONE)
  })

  const call = (method: string, args: unknown[]): Promise<unknown> =>
    new Promise((resolve, reject) => {
      const id = calls++
      waiting.set(id, { resolve, reject })
      channel.send({ id, method, args }, (error) => error && settle(id, undefined, WORKER_GONE))
    })
  // With a `then`, it would be taken for a promise.
  const get = (_: unknown, method: string) =>
    method === 'then' ? undefined : (...args: unknown[]) => call(method, args)
  return new Proxy({}, { get }) as Remote<Other>
}

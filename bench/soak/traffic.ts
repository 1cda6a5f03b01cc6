// Each kind of client. One gives 'ok', 'failed' where the gateway showed a failure, or 'WRONG'.
import { once } from 'node:events'
import http from 'node:http'
import net from 'node:net'
import { buffer } from 'node:stream/consumers'
import { dnsQuery, dnsReply, udpClient } from '../../test/parity/kit/sockets.ts'
import { bodyFor, hashOf, IDS, LARGEST, TOKEN } from './bodies.ts'

const PATIENCE_MS = 8000
const SIZES = [1, 1024, 1024, 20_000, 20_000, 300_000, LARGEST]

const agent = new http.Agent({ keepAlive: true })
const anyId = (): number => Math.floor(Math.random() * IDS)
const sizeOf = (id: number): number => SIZES[id % SIZES.length]
const judged = (isRight: boolean): string => (isRight ? 'ok' : 'WRONG')

export function clientsOf(ports: Record<'http' | 'tcp' | 'udp' | 'dns', number>) {
  const open = (path: string, options = {}) =>
    http
      .request({
        host: '127.0.0.1',
        port: ports.http,
        path,
        agent,
        signal: AbortSignal.timeout(PATIENCE_MS),
        ...options,
      })
      .on('error', () => {})

  /** Rejects if the body breaks. */
  async function exchange(path: string, options = {}, body?: Buffer): Promise<{ status: number; bytes: Buffer }> {
    const [response] = await once(open(path, options).end(body), 'response')
    return { status: response.statusCode, bytes: await buffer(response) }
  }

  const download =
    (prefix: string, headers = {}) =>
    async () => {
      const id = anyId()
      const { status, bytes } = await exchange(`${prefix}?id=${id}&size=${sizeOf(id)}`, { headers })
      return status === 200 ? judged(hashOf(bytes) === hashOf(bodyFor(id, sizeOf(id)))) : 'failed'
    }

  async function overUdp(port: number, message: Buffer, isRight: (reply: Buffer) => boolean): Promise<string> {
    const client = udpClient(port)
    const reply = await client.ask(message, 500).finally(client.stop)
    return reply ? judged(isRight(reply)) : 'failed'
  }

  return {
    proxy: download('/proxy'),
    'memory cache': download('/memory'),
    'disk cache': download('/disk'),
    'Redis cache': download('/redis'),
    'buffered download': download('/buffered'),
    authorized: download('/guarded', { authorization: TOKEN }),

    async unauthorized() {
      const { status, bytes } = await exchange('/guarded?id=1&size=1024', { headers: { authorization: 'Bearer bad' } })
      return judged(status === 403 && bytes.length < 1024)
    },

    async 'buffered upload'() {
      const id = anyId()
      const body = bodyFor(id, sizeOf(id))
      const { status, bytes } = await exchange('/buffered', { method: 'POST' }, body)
      return status === 200 ? judged(String(bytes) === hashOf(body)) : 'failed'
    },

    async 'leaves in mid-body'() {
      const upload = open('/buffered', { method: 'POST', agent: false })
      upload.write(bodyFor(0, 300_000), () => upload.destroy())
      const prefix = ['/proxy', '/memory', '/disk', '/redis', '/buffered'][anyId() % 5]
      const [response] = await once(open(`${prefix}?id=${anyId()}&size=${LARGEST}`, { agent: false }).end(), 'response')
      await once(response, 'readable')
      response.destroy()
      return 'ok'
    },

    async TCP() {
      const id = anyId()
      const sent = bodyFor(id, sizeOf(id))
      const echoed = await buffer(
        net.connect({ port: ports.tcp, host: '127.0.0.1', signal: AbortSignal.timeout(PATIENCE_MS) }).end(sent),
      )
      // A peer that is killed closes as if it had finished, so only a changed byte is wrong.
      return !echoed.equals(sent.subarray(0, echoed.length)) ? 'WRONG' : echoed.length === sent.length ? 'ok' : 'failed'
    },

    UDP() {
      const sent = bodyFor(anyId(), 1200)
      return overUdp(ports.udp, sent, (reply) => reply.equals(sent))
    },

    DNS: () =>
      overUdp(ports.dns, dnsQuery('soak.test', 'A'), (reply) => String(dnsReply(reply).answers) === 'A 192.0.2.1'),
  }
}

// WebSocket and gRPC libraries that we did not write, at both ends.
import { once } from 'node:events'
import { promisify } from 'node:util'
import grpc from '@grpc/grpc-js'
import { expect, test } from 'vitest'
import { WebSocket, WebSocketServer } from 'ws'
import { noise } from '../parity/kit/views.ts'
import { origin, owned, serveShort } from '../support/postern.ts'
import { RUNTIMES, scenario } from '../support/runtimes.ts'

test.for(RUNTIMES)('ws talks both ways and closes with its code, on %s', ([, launcher]) =>
  scenario(launcher, async (t) => {
    const gateway = await t.http({ manager: { upgrade_configs: [{ upgrade_type: 'websocket' }] } })
    new WebSocketServer({ server: gateway.origin.server }).on('connection', (peer) => {
      peer.on('message', (data, binary) =>
        String(data) === 'bye' ? peer.close(4001, 'done') : peer.send(data, { binary }),
      )
    })
    const client = new WebSocket(`ws://127.0.0.1:${gateway.port}/chat`, ['chat'])
    await once(client, 'open')
    expect(client.protocol).toBe('chat')
    for (const sent of ['héllo', noise(700_000)]) {
      client.send(sent)
      const [echoed, binary] = await once(client, 'message')
      expect([echoed.equals(Buffer.from(sent)), binary]).toEqual([true, typeof sent !== 'string'])
    }
    client.send('bye')
    expect((await once(client, 'close')).map(String)).toEqual(['4001', 'done'])
  })(),
)

test('the short form passes WebSockets, also when the server speaks first', async () => {
  const upstream = await origin()
  new WebSocketServer({ server: upstream.server }).on('connection', (peer) => peer.send('first'))
  const gateway = await serveShort({ routes: [{ to: upstream.url }] })
  const client = new WebSocket(gateway.url)
  owned({ stop: () => client.terminate() })
  expect(String((await once(client, 'message'))[0])).toBe('first')
})

test('grpc-js streams both ways, and its trailers and errors arrive', async () => {
  const text = {
    requestSerialize: Buffer.from,
    requestDeserialize: String,
    responseSerialize: Buffer.from,
    responseDeserialize: String,
  }
  const method = (name) => ({ path: `/test.Talk/${name}`, requestStream: true, responseStream: true, ...text })
  const service = { shout: method('Shout'), lost: method('Lost') }
  const server = new grpc.Server()
  server.addService(service, {
    shout(call) {
      const trailers = new grpc.Metadata()
      trailers.set('x-last', 'word')
      call.on('data', (word) => call.write(word.toUpperCase())).on('end', () => call.end(trailers))
    },
  })
  const port = await promisify(server.bindAsync.bind(server))('127.0.0.1:0', grpc.ServerCredentials.createInsecure())
  const gateway = await serveShort({
    routes: [{ path: '/test.Talk/Shout', to: `http://127.0.0.1:${port}`, http2: true }],
  })
  const Client = grpc.makeGenericClientConstructor(service, 'Talk')
  const client = new Client(`127.0.0.1:${gateway.port}`, grpc.credentials.createInsecure(), {
    'grpc.enable_http_proxy': 0,
  })
  owned({ stop: () => [client.close(), server.forceShutdown()] })

  const call = client.shout()
  for (const word of ['one', 'two', 'x'.repeat(500_000)]) {
    call.write(word)
    expect((await once(call, 'data'))[0]).toBe(word.toUpperCase())
  }
  const [{ code, metadata }] = await once(call.end(), 'status')
  expect([code, metadata.get('x-last')]).toEqual([grpc.status.OK, ['word']])
  expect((await once(client.lost().end(), 'error'))[0].code).toBe(grpc.status.UNIMPLEMENTED)
})

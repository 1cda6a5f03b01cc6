// The soak's upstreams, in a process that it can kill or stall: `node peers.ts PORT`. HTTP and UDP have PORT, TCP the next.
import dgram from 'node:dgram'
import http from 'node:http'
import net from 'node:net'
import { bodyFor, hashOf, TOKEN } from './bodies.ts'

const port = Number(process.argv[2])

http
  .createServer(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url, 'http://peer')
    if (pathname === '/check') return response.writeHead(request.headers.authorization === TOKEN ? 200 : 403).end()
    if (request.method === 'POST') {
      const chunks = await request.toArray().catch(() => undefined)
      return chunks && response.end(hashOf(Buffer.concat(chunks)))
    }
    const body = bodyFor(Number(searchParams.get('id')), Number(searchParams.get('size')))
    response.writeHead(200, { 'cache-control': 'max-age=20' }).write(body.subarray(0, body.length >> 1))
    response.end(body.subarray(body.length >> 1))
  })
  .listen(port, '127.0.0.1')

net.createServer({ allowHalfOpen: true }, (each) => each.on('error', () => {}).pipe(each)).listen(port + 1, '127.0.0.1')

const udp = dgram.createSocket('udp4')
udp.on('message', (message, peer) => udp.send(message, peer.port, peer.address)).bind(port, '127.0.0.1')

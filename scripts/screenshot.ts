// Writes docs/admin.png: the admin page of the demo under some traffic. `dark` gives the other scheme, and a path another file.
import { setTimeout as sleep } from 'node:timers/promises'
import { POSTERN } from '../test/parity/kit/launchers.ts'
import { freePort, startProcess } from '../test/parity/kit/process.ts'
import { dnsQuery, udpClient } from '../test/parity/kit/sockets.ts'
import { launchBrowser } from '../test/support/browser.ts'

const SECONDS = 45
const PATHS = [
  '/hello',
  '/api/users',
  '/members',
  '/private',
  '/zipped',
  '/flaky',
  '/function',
  '/cached',
  '/cached',
  '/cached',
]

const [colorScheme = 'light', path = 'docs/admin.png', width = '1280'] = process.argv.slice(2)
const [port, admin] = [await freePort(), await freePort()]
const command = [...POSTERN, '--port', `${port}`, '--admin-port', `${admin}`, '--concurrency', '2']
let tour = ''
const demo = await startProcess(command, {
  isReady(output) {
    tour = output
    return output.includes('watch it live')
  },
})
const tcpUrl = /TCP proxy\n.*'(.*)'/.exec(tour)[1]
const resolver = udpClient(Number(/UDP proxy\n.*-p (\d+)/.exec(tour)[1]))
const browser = await launchBrowser()
const page = await browser.newPage({ colorScheme, viewport: { width: Number(width), height: 900 } })
const get = (url: string) =>
  fetch(url, { headers: url.includes('/members') ? { authorization: 'Bearer ada' } : {} }).then((reply) => reply.text())
for (const id of [1, 2]) await get(`http://127.0.0.1:${port}/scraped?product=${id}`)
await page.goto(`http://127.0.0.1:${admin}`)

const pending = []
for (let tick = 0; tick < SECONDS * 10; tick++) {
  for (let i = 0; i < 14 + 8 * Math.sin(tick / 45); i++)
    pending.push(get(`http://127.0.0.1:${port}${PATHS[i % PATHS.length]}?page=${Math.floor(Math.random() ** 4 * 60)}`))
  if (tick % 100 > 85) pending.push(get(`http://127.0.0.1:${port}/slow`))
  pending.push(get(tcpUrl))
  resolver.send(dnsQuery('demo.test', 'A'))
  await sleep(100)
}
await page.fill('#explain [name=url]', '/api/users?id=7')
await page.click('#explain button')
await page.waitForSelector('#explanation td')
await page.screenshot({ path, fullPage: true })
await Promise.all(pending)
resolver.stop()
await Promise.all([browser.close(), demo.stop()])

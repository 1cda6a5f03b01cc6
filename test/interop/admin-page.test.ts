// The admin page, in Chromium.
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { requestBytes, sendBytes } from '../parity/kit/http.ts'
import { eventually, freePort } from '../parity/kit/process.ts'
import { launchBrowser } from '../support/browser.ts'
import { folderWith, origin, serveShort, textOf, withWorkers } from '../support/postern.ts'

const MARKUP = '<img/src=x/onerror=alert(1)></script>'

const shared = {}
beforeAll(async () => Object.assign(shared, { browser: await launchBrowser() }))
afterAll(() => shared.browser.close())

async function open(url, options) {
  const page = await shared.browser.newPage(options)
  const [troubles, requested] = [[], []]
  onTestFinished(() => page.close())
  page.on('pageerror', (error) => troubles.push(error.message)).on('dialog', () => troubles.push('a dialog'))
  page
    .on('console', (line) => line.type() === 'error' && troubles.push(line.text()))
    .on('request', (each) => requested.push(each.url()))
  await page.goto(url)
  const shows = (selector, wanted) =>
    eventually(async () => (await page.innerText(selector)).match(wanted), `${selector} to show ${wanted}`)
  return { page, troubles, requested, shows }
}

test('it shows traffic, routes, health, the cache and stored pages, with markup as text', async () => {
  const upstream = await origin((_, response) =>
    response.writeHead(200, { 'cache-control': 'max-age=600' }).end('page'),
  )
  const routes = [
    { name: MARKUP, prefix: '/cached', to: upstream.url, filters: [{ name: MARKUP, cache: {} }] },
    { prefix: '/scraped', to: upstream.url, filters: [{ scraper_cache: { disk: folderWith() } }] },
    { name: 'down', to: 'http://127.0.0.1:1', health_check: '/' },
  ]
  const gateway = await serveShort({ routes, dns: { port: await freePort() } }, withWorkers(2))
  for (const path of [`/scraped?${MARKUP}`, '/scraped/other'])
    await sendBytes(gateway.port, requestBytes(`GET ${path}`))
  const { page, troubles, requested, shows } = await open(gateway.adminUrl)
  await shows('header', /live.*2 workers/s)
  await eventually(
    async () => (await textOf(`${gateway.url}/cached`)) && /[1-9]/.test(await page.innerText('#requests .figures')),
  )
  await shows('#latency .figures', /ms/)
  await shows('#clusters', /down\s+0 of 1 healthy.*fails its check/s)
  await shows('#sockets', /DNS/)
  expect((await page.innerText('#routes')).split(MARKUP)).toHaveLength(3)

  await shows('#pages', /scraped\/other/)
  await page.fill('#scraper input', 'onerror')
  await page.press('#scraper input', 'Enter')
  await eventually(async () => !(await page.innerText('#pages')).includes('/other'))
  expect(await page.innerText('#pages')).toContain(MARKUP)

  await page.fill('#explain [name=url]', '/cached/a')
  await page.click('#explain button')
  await shows('#explanation', /is the first that matches/)
  await page.fill('#purge [name=value]', `${gateway.url}/cached`)
  await page.click('#purge button')
  await shows('#purged', /Purged [12]\./)

  expect([troubles, await page.locator('img').count()]).toEqual([[], 0])
  expect(requested.filter((url) => !url.startsWith(gateway.adminUrl))).toEqual([])
})

test('it asks for the token, follows the colour scheme, and says when the gateway has gone', async () => {
  const gateway = await serveShort({ routes: [{ respond: 'ok' }] }, { env: { POSTERN_ADMIN_TOKEN: 'hunter2' } })
  const { page, shows } = await open(gateway.adminUrl, { colorScheme: 'dark' })
  for (const [token, selector, wanted] of [
    ['wrong', '#unlock', /not the token/],
    ['hunter2', '#routes', /respond 200/],
  ]) {
    await page.fill('#unlock input', token)
    await page.click('#unlock button')
    await shows(selector, wanted)
  }
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor)
  const dark = await background()
  await page.emulateMedia({ colorScheme: 'light' })
  expect([dark, await background()]).toEqual(['rgb(14, 17, 22)', 'rgb(243, 245, 248)'])
  await gateway.stop()
  await shows('#state', /no answer/)
})

test("another site's page cannot change a runtime key", async () => {
  const gateway = await serveShort({ routes: [{ respond: 'ok' }] })
  const site = await origin((_, response) => response.writeHead(200, { 'content-type': 'text/html' }).end('<p>other'))
  const { page } = await open(site.url)
  await page.evaluate(
    (url) => fetch(url, { method: 'POST', mode: 'no-cors' }),
    `${gateway.adminUrl}/runtime_modify?a=1`,
  )
  expect(JSON.parse(await textOf(`${gateway.adminUrl}/runtime`)).entries).toEqual({})
})

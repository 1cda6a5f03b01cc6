// Real scrapers, given only the proxy's address and its CA.
import { mkdirSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { keyPair } from '../parity/kit/http.ts'
import { folderWith, origin, run } from '../support/postern.ts'
import { startScrape, upstreamProxy } from '../support/scrape.ts'

const PAGE = '<link rel=icon href="data:,"><p id=a>scraped page</p><script src=/a.js></script>'

const UNDICI = `import { fetch, ProxyAgent } from 'undici'
  console.log(await (await fetch(process.argv[1], { dispatcher: new ProxyAgent(process.argv[2]) })).text())`

async function chromium(url, proxy) {
  const home = folderWith()
  const database = join(home, '.pki/nssdb')
  mkdirSync(database, { recursive: true })
  await run(['certutil', '-d', `sql:${database}`, '-A', '-t', 'C,,', '-n', 'postern', '-i', proxy.caPath])
  // Whatever Chromium asks of its maker is refused by the test's upstream proxy, and it can look up no name itself.
  const confined = ['--disable-background-networking', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1']
  const command = [
    'chromium',
    '--headless',
    '--no-sandbox',
    ...confined,
    `--proxy-server=${proxy.url}`,
    '--dump-dom',
    url,
  ]
  return run(command, { env: { HOME: home } })
}

test.for(
  Object.entries({
    curl: (url, proxy) => run(['curl', '-sS', '--proxy', proxy.url, '--cacert', proxy.caPath, url]),
    requests: (url, proxy) =>
      run(['/usr/bin/python3', '-c', `import requests; print(requests.get('${url}').text)`], {
        env: { https_proxy: proxy.url, REQUESTS_CA_BUNDLE: proxy.caPath },
      }),
    undici: (url, proxy) =>
      run([process.execPath, '--input-type=module', '-e', UNDICI, url, proxy.url], {
        env: { NODE_EXTRA_CA_CERTS: proxy.caPath },
      }),
    chromium,
  }),
)('%s fetches an HTTPS site, and its second run asks the origin for nothing', async ([name, scrape]) => {
  const site = await origin(
    ({ target }, response) =>
      response
        .writeHead(200, {
          'content-type': target === '/' ? 'text/html' : 'text/javascript',
          'cache-control': 'no-store',
        })
        .end(target === '/' ? PAGE : 'a.append(" and script")'),
    { secure: keyPair('server') },
  )
  const isBrowser = name === 'chromium'
  const proxy = await startScrape(
    isBrowser ? ['--upstream-proxy', `http://127.0.0.1:${(await upstreamProxy()).port}`] : [],
  )
  for (const _ of ['first run', 'second run']) {
    const { stdout, stderr } = await scrape(`https://${isBrowser ? 'example.test' : 'localhost'}:${site.port}/`, proxy)
    expect(stdout, stderr).toContain(isBrowser ? 'scraped page and script' : PAGE)
    expect(site.seen.map(({ target }) => target)).toEqual(isBrowser ? ['/', '/a.js'] : ['/'])
  }
})

// The manual and the examples stay true: their configs load, their links lead somewhere, and the tables are current.
import { existsSync, globSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs'
import { dirname, join } from 'node:path'
import Ajv from 'ajv'
import { expect, test } from 'vitest'
import { parse } from 'yaml'
import { generatedPages } from '../../scripts/docs.ts'
import { readScrapeConfig } from '../../src/cli/scrape/settings.ts'
import { loadConfig } from '../../src/gateway/load.ts'
import { wholeConfigOf } from '../support/doc-fragments.ts'
import { folderWith, postern, ROOT, run } from '../support/postern.ts'

const read = (file) => readFileSync(file, 'utf8')
const PAGES = ['README.md', ...globSync('docs/*.md')]
const fitsSchema = new Ajv({ strict: false }).compile(JSON.parse(read('dist/schema.json')))

test.for([...generatedPages()])('%s is what `npm run docs` writes', ([page, content]) => {
  expect(read(page)).toBe(content)
})

test.for(globSync('examples/*.{yaml,ts}'))('%s passes check, for both runtimes', async (file) => {
  expect(await postern(['check', '-c', file])).toMatchObject({ code: 0, stderr: '' })
  expect(await postern(['check', '--edge', '-c', file])).toMatchObject({ code: 0 })
})

test.for(globSync('{examples,fixtures}/*.yaml'))('%s fits the JSON Schema', (file) => {
  expect(fitsSchema(parse(read(file)))).toBe(true)
})

test('the JSON Schema refuses a misspelt field', () => {
  expect(fitsSchema({ routes: [{ prefx: '/', respond: 'a' }] })).toBe(false)
})

const blocksIn = (language) =>
  PAGES.flatMap((page) =>
    [...read(page).matchAll(new RegExp(`\`\`\`${language}\\n(.*?)\`\`\``, 'gs'))].map(([, block]) => [page, block]),
  )
const isForScrape = ([, block]) => block.startsWith('cache:')
const namesFiles = ([, block]) => block.startsWith('dynamic_resources:')

test.for(blocksIn('yaml').filter((each) => !isForScrape(each) && !namesFiles(each)))(
  'config %# loads, in %s',
  ([, block]) => {
    const whole = wholeConfigOf(parse(block))
    expect(loadConfig(whole, { target: 'any' }).problems).toEqual([])
    expect(fitsSchema(whole)).toBe(true)
  },
)

test.for(blocksIn('yaml').filter(namesFiles))('config %# loads its files, in %s', async ([, block]) => {
  const { listeners, clusters } = wholeConfigOf({ http_filters: [] }).static_resources
  const file = (type, all) =>
    JSON.stringify({ resources: all.map((each) => ({ '@type': `type.googleapis.com/envoy.config.${type}`, ...each })) })
  const cwd = folderWith({
    'envoy.yaml': block,
    'lds.yaml': file(
      'listener.v3.Listener',
      listeners.map((each) => ({ name: 'web', ...each })),
    ),
    'cds.yaml': file('cluster.v3.Cluster', clusters),
  })
  expect(await postern(['check', '-c', 'envoy.yaml'], { cwd })).toMatchObject({ code: 0, stderr: '' })
})

test.for(blocksIn('yaml').filter(isForScrape))('scrape config %# loads, in %s', ([, block]) => {
  const file = join(folderWith({ 'till.yaml': block }), 'till.yaml')
  expect(readScrapeConfig(file).cache.ttl).toBeDefined()
})

test.for(blocksIn('ts'))('module %# loads, in %s', async ([, block]) => {
  const cwd = folderWith({ 'postern.config.mts': block })
  mkdirSync(join(cwd, 'node_modules'))
  symlinkSync(ROOT, join(cwd, 'node_modules/postern'))
  symlinkSync(join(ROOT, 'node_modules/hono'), join(cwd, 'node_modules/hono'))
  const loaded = block.includes('createGateway')
    ? await run([process.execPath, 'postern.config.mts'], { cwd })
    : await postern(['check', '-c', 'postern.config.mts'], { cwd })
  expect(loaded).toMatchObject({ code: 0, stderr: '' })
})

test.for(PAGES)('the links of %s', (page) => {
  const anchorOf = ([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-')
  const broken = [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].filter(([, path, anchor]) => {
    const file = path ? join(dirname(page), path) : page
    return !existsSync(file) || (anchor && ![...read(file).matchAll(/^#+ (.*)/gm)].map(anchorOf).includes(anchor))
  })
  expect(broken.map(([link]) => link)).toEqual([])
})

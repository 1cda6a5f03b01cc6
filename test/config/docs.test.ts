// The manual and the examples stay true: their configs load, their links lead somewhere, and the tables are current.
import { existsSync, globSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import Ajv from 'ajv'
import { expect, test } from 'vitest'
import { parse } from 'yaml'
import { optionTables } from '../../scripts/option-tables.ts'
import { loadConfig } from '../../src/gateway/load.ts'
import { postern } from '../support/postern.ts'

const read = (file) => readFileSync(file, 'utf8')
const PAGES = ['README.md', ...globSync('docs/*.md')]
const fitsSchema = new Ajv({ strict: false }).compile(JSON.parse(read('dist/schema.json')))

test('docs/options.md is what `npm run docs` writes', () => {
  expect(read('docs/options.md')).toBe(optionTables())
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

const wholeConfigs = PAGES.flatMap((page) =>
  [...read(page).matchAll(/```yaml\n(.*?)```/gs)]
    .filter(([, block]) => /^(routes|static_resources|tcp|udp|dns):/m.test(block))
    .map(([, block]) => [page, block]),
)

test.for(wholeConfigs)('config %# loads, in %s', ([, block]) => {
  expect(loadConfig(parse(block), { target: 'any' }).problems).toEqual([])
  expect(fitsSchema(parse(block))).toBe(true)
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

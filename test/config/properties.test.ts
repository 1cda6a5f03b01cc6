import * as fc from 'fast-check'
import { expect, test } from 'vitest'
import { HeaderList } from '../../src/http/headers.ts'
import { mergeSlashes, normalisePath } from '../../src/http/validator/path.ts'
import { routeMatch } from '../../src/routing/match-schema.ts'
import { RouteIndex } from '../../src/routing/route-index.ts'

const SETTINGS = { seed: 20261220, numRuns: 3000 }
const pathOf = (...pieces) => fc.string({ unit: fc.constantFrom(...pieces), maxLength: 10 }).map((rest) => `/${rest}`)

test('normalising twice equals normalising once, and leaves no dot segment', () => {
  const paths = pathOf(...'/ / . .. %2e %2E % %25 %32 %65 2 e 0 %30 \\ %2f %5c ; a " %41 %zz'.split(' '))
  const property = fc.property(paths, fc.boolean(), (path, merges) => {
    const normalise = (each) => (merges ? mergeSlashes(normalisePath(each)) : normalisePath(each))
    fc.pre(normalisePath(path) !== undefined)
    const once = normalise(path)
    expect(normalise(once)).toBe(once)
    expect(once.split('/').filter((segment) => /^(\.|%2e){1,2}$/i.test(segment))).toEqual([])
    expect(new URL(`http://a${once}`).pathname).toBe(once)
  })
  fc.assert(property, SETTINGS)
})

test('the index picks the route that a plain scan picks', () => {
  const short = fc.string({ unit: fc.constantFrom('a', 'A', 'b', '/'), maxLength: 3 }).map((rest) => `/${rest}`)
  const written = fc.record({
    kind: fc.constantFrom('prefix', 'path', 'path_separated_prefix', 'safe_regex'),
    text: short,
    case_sensitive: fc.boolean(),
    needsHeader: fc.boolean(),
  })
  function scanMatches({ kind, text, case_sensitive, needsHeader }, path, hasHeader) {
    if (needsHeader && !hasHeader) return false
    if (kind === 'safe_regex') return path.startsWith(text) && path.endsWith('b') && path.length > text.length
    const [wanted, given] = [text, path].map((each) => (case_sensitive ? each : each.toLowerCase()))
    return given === wanted || (kind !== 'path' && given.startsWith(kind === 'prefix' ? wanted : `${wanted}/`))
  }
  const routes = fc.array(
    written.filter(({ kind, text }) => kind !== 'path_separated_prefix' || !text.endsWith('/')),
    { maxLength: 12 },
  )
  const property = fc.property(routes, short, short, fc.boolean(), (all, start, rest, hasHeader) => {
    const index = new RouteIndex(
      all.map(({ kind, text, case_sensitive, needsHeader }) =>
        routeMatch.parse({
          [kind]: kind === 'safe_regex' ? { regex: `${text}.*b` } : text,
          case_sensitive,
          headers: needsHeader ? [{ name: 'x' }] : [],
        }),
      ),
    )
    for (const path of [start, start + rest]) {
      const request = { target: path, headers: new HeaderList(hasHeader ? ['x', '1'] : []) }
      expect(index.find(path, request)).toBe(all.findIndex((each) => scanMatches(each, path, hasHeader)))
    }
  })
  fc.assert(property, { ...SETTINGS, numRuns: 1000 })
})

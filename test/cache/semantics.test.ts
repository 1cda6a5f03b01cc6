import * as fc from 'fast-check'
import { expect, test } from 'vitest'
import { parseHttpDate } from '../../src/filters/cache/semantics/dates.ts'
import { wishesOf } from '../../src/filters/cache/semantics/directives.ts'
import { birthOf, outlivesError, verdictOn } from '../../src/filters/cache/semantics/freshness.ts'
import { spanOf } from '../../src/filters/cache/semantics/ranges.ts'
import { termsOf } from '../../src/filters/cache/semantics/terms.ts'
import { isNotModified } from '../../src/filters/cache/semantics/validation.ts'
import { varyingValues } from '../../src/filters/cache/semantics/vary.ts'
import { HeaderList } from '../../src/http/headers.ts'

const NOW = Date.UTC(2026, 11, 20)
const at = (seconds) => new Date(NOW + seconds * 1000).toUTCString()
const list = (fields) =>
  new HeaderList(Object.entries(fields).flatMap(([name, lines]) => [lines].flat().flatMap((line) => [name, line])))
const cc = (value) => ({ 'cache-control': value })

function terms(fields, { status = 200, ...rules } = {}) {
  const reply = { status, headers: list(fields), setsCookie: 'set-cookie' in fields, receivedAt: NOW }
  return termsOf(reply, { targeted_headers: ['cdn-cache-control'], allowsVary: (name) => name === 'a', ...rules })
}

test.for([
  ['Sun, 06 Nov 1994 08:49:37 GMT', 784111777000],
  ['Sunday, 06-Nov-94 08:49:37 GMT', 784111777000],
  ['Sun Nov  6 08:49:37 1994', 784111777000],
  ['SUN, 06 NOV 1994 08:49:37 gmt', 784111777000],
  ['Thursday, 18-Aug-50 00:00:00 GMT', Date.UTC(2050, 7, 18)],
  ...['0', '', 'Sun, 06 Nov 1994 08:49:37 UTC', 'Sun, 06 Nov 94 08:49:37 GMT', 'Sun, 31 Feb 1994 08:49:37 GMT'].map(
    (text) => [text, undefined],
  ),
])('the date %j', ([text, expected]) => {
  expect(parseHttpDate(text, NOW)).toBe(expected)
})

test.for([
  [cc('MAX-AGE="60"'), 60],
  [cc(['max-age=60', 's-maxage=5']), 5],
  [cc('a="max-age=9, no-store", max-age=1, max-age=7'), 1],
  [cc('max-age=99999999999'), 2 ** 31],
  [cc('max-age=-1'), 0],
  [cc('max-age =60'), 0],
  [cc('max-age=60, no-cache'), 0],
  [{ expires: at(70), date: at(10) }, 60],
  [{ expires: '0' }, 0],
  [{ ...cc('no-store'), 'cdn-cache-control': 'max-age=60' }, 60],
  [{ ...cc('max-age=5'), 'cdn-cache-control': 'max-age =60' }, 5],
  [{ ...cc('max-age=5'), 'cdn-cache-control': '' }, 5],
  [cc('max-age=60, no-store, must-understand'), 60],
  [{ 'last-modified': at(-1000) }, 100, { heuristic_freshness: true }],
  [{}, 7, { default_ttl: 7000 }],
  [cc('max-age=60'), 60, { status: 302, any_status: true }],
])('%j lives %i s', ([fields, seconds, rules]) => {
  expect(terms(fields, rules).lifetime).toBe(seconds * 1000)
})

test.for([
  [cc('max-age=60, private'), 'private'],
  [cc('max-age=60, private="a", private'), 'private'],
  [cc('max-age=60, x="open, no-store'), 'no-store'],
  [{ ...cc('max-age=60'), 'cdn-cache-control': 'private' }, 'private'],
  [{ expires: at(60), 'cdn-cache-control': 'max-age="60"' }, 'no freshness information'],
  [{ 'last-modified': at(-1000) }, 'no freshness information'],
  [{}, 'no freshness information', { status: 503, any_status: true, default_ttl: 7000 }],
  [cc('max-age=60, must-understand'), 'must-understand', { status: 599, any_status: true }],
  [cc('max-age=60'), 'status 206 is never stored', { status: 206, any_status: true }],
  [{ ...cc('max-age=60'), vary: ['a', '*'] }, 'Vary: *'],
  [{ ...cc('max-age=60'), 'set-cookie': 'a' }, 'Set-Cookie needs store_cookies'],
])('%j is not stored: %s', ([fields, objection, rules]) => {
  expect(terms(fields, rules)).toBe(objection)
})

test('a cookie that no-cache names is withheld, and the rest is stored', () => {
  expect(terms({ ...cc('max-age=60, no-cache="Set-Cookie, X-Mine"'), 'set-cookie': 'a' })).toMatchObject({
    lifetime: 60_000,
    withheld: expect.arrayContaining(['set-cookie', 'x-mine']),
  })
})

test.for([
  [{}, 2],
  [{ age: '30' }, 32],
  [{ age: ['30', '900'] }, 32],
  [{ age: '30;a=b' }, 2],
  [{ age: '-30' }, 2],
  [{ date: at(-100), age: '30' }, 100],
  [{ date: at(100) }, 2],
])('%j, after two seconds on the way, is %i s old', ([fields, seconds]) => {
  expect(NOW - birthOf(list(fields), NOW - 2000, NOW)).toBe(seconds * 1000)
})

test.for([
  ['max-age=60', 59, {}, 'serve'],
  ['max-age=60', 60, {}, 'stale'],
  ['max-age=60', 9, cc('no-cache'), 'request'],
  ['max-age=60', 9, { pragma: 'no-cache' }, 'request'],
  ['max-age=60', 9, { pragma: 'no-cache', ...cc('other') }, 'serve'],
  ['max-age=60', 9, cc('max-age=5'), 'request'],
  ['max-age=60', 9, cc('min-fresh=55'), 'request'],
  ['max-age=60', 70, cc('max-stale=20'), 'serve'],
  ['max-age=60', 90, cc('max-stale=20'), 'stale'],
  ['max-age=60, must-revalidate', 70, cc('max-stale'), 'stale'],
  ['max-age=60, stale-while-revalidate=20', 70, {}, 'serve and refresh'],
  ['max-age=60, stale-while-revalidate=20', 80, {}, 'stale'],
  ['max-age=60, stale-while-revalidate=20', 70, cc('max-age=100'), 'stale'],
  ['s-maxage=60, stale-while-revalidate=20', 70, {}, 'stale'],
])('%s at %i s, asked with %j: %s', ([control, age, request, verdict]) => {
  expect(verdictOn(terms(cc(control)), age * 1000, wishesOf(list(request)))).toBe(verdict)
})

test.for([
  ['max-age=60, stale-if-error=20', 503, 70, {}, true],
  ['max-age=60, stale-if-error=20', 503, 81, {}, false],
  ['max-age=60, stale-if-error=20', 404, 70, {}, false],
  ['max-age=60', 503, 70, {}, false],
  ['max-age=60', 503, 70, cc('stale-if-error=20'), true],
  ...['must-revalidate', 'proxy-revalidate', 'no-cache', 's-maxage=60'].map((ban) => [
    `max-age=60, stale-if-error=20, ${ban}`,
    503,
    70,
    {},
    false,
  ]),
])('%s, after a %i at %i s, asked with %j, is served: %s', ([control, status, age, request, served]) => {
  expect(outlivesError(status, terms(cc(control)), age * 1000, wishesOf(list(request)))).toBe(served)
})

const STORED = list({ etag: '"a,b"', 'last-modified': at(-100), date: at(0) })

test.for([
  [{ 'if-none-match': '"x", W/"a,b"' }, true],
  [{ 'if-none-match': '*' }, true],
  [{ 'if-none-match': '"a"', 'if-modified-since': at(0) }, false],
  [{ 'if-modified-since': at(-100) }, true],
  [{ 'if-modified-since': at(-101) }, false],
  [{ 'if-modified-since': 'soon' }, false],
])('%j has the current copy: %s', ([request, expected]) => {
  expect(isNotModified(list(request), STORED, NOW)).toBe(expected)
})

test.for([
  [{ range: 'bytes=2-99' }, { start: 2, end: 10 }],
  [{ range: 'bytes=-99' }, { start: 0, end: 10 }],
  [{ range: 'bytes=10-' }, 'unsatisfiable'],
  [{ range: 'bytes=-0' }, 'unsatisfiable'],
  ...['bytes=4-2', 'bytes=0-1,4-5', 'lines=0-1', 'bytes=-'].map((range) => [{ range }, undefined]),
  ...['"a,b"', at(-100)].map((condition) => [
    { range: 'bytes=0-0', 'if-range': condition },
    { start: 0, end: 1 },
  ]),
  ...['W/"a,b"', '"old"', at(0)].map((condition) => [{ range: 'bytes=0-0', 'if-range': condition }, undefined]),
])('%j of ten bytes is %j', ([request, span]) => {
  expect(spanOf(list(request), STORED, 10, NOW)).toEqual(span)
})

test.for([
  ['accept-encoding', 'gzip, br', 'BR,gzip', true],
  ['accept-language', 'en, de', 'EN,de', true],
  ['accept-language', 'en, de', 'de, en', false],
  ['a', '1, 2', ['1', '2'], true],
  ['a', '"1, 2"', '"1,2"', false],
  ['a', '', [], false],
  ['cookie', 'a=1, 2', 'a=1,2', false],
])('on %s, %j and %j are alike: %s', ([name, first, second, alike]) => {
  const [a, b] = [first, second].map((lines) => varyingValues([name], list({ [name]: lines })))
  expect(a === b).toBe(alike)
})

test('no other directives can hide no-store or private', () => {
  const pieces = ['max-age=60', 'public', '=', '"', '\\', ',', ' ', ';', 'a', 'private="a"']
  const noise = fc.string({ unit: fc.constantFrom(...pieces), maxLength: 8 })
  const property = fc.property(fc.constantFrom('no-store', 'private'), noise, (ban, rest) => {
    expect(terms(cc(`${ban}, ${rest}`))).toBe(ban)
  })
  fc.assert(property, { seed: 9111, numRuns: 1000 })
})

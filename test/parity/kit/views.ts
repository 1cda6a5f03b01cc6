// Reduces an exchange to the part that must match, without the values that vary from run to run.
import { networkInterfaces } from 'node:os'
import { header, show } from './http.ts'

const UNCOMPARED = new Set(['date', 'server', 'connection', 'keep-alive', 'transfer-encoding', 'content-length'])

// Envoy lists a loopback client under one of the machine's other addresses, if it has any.
const OWN_ADDRESSES = Object.values(networkInterfaces()).flatMap((addresses) => addresses.map(({ address }) => address))

function steady(name, value) {
  if (name === 'x-forwarded-for')
    return value.replace(/[^, ]+$/, (last) => (OWN_ADDRESSES.includes(last) ? '127.0.0.1' : last))
  if (name === 'x-request-id') return value.replace(/^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/, '<uuid>')
  return /^(x-envoy-upstream-service-time|x-envoy-expected-rq-timeout-ms|age)$/.test(name) ? '<n>' : value
}

export const lines = (headers = []) =>
  headers
    .filter(([name]) => !UNCOMPARED.has(name))
    .sort(([a], [b]) => (a < b ? -1 : a > b ? 1 : 0))
    .map(([name, value]) => `${name}: ${steady(name, value)}`)

const named = (message, names) => Object.fromEntries(names.map((name) => [name, header(message, name) ?? null]))

/** Everything: both sides' headers and bodies. */
export const full = (exchange) => ({
  status: exchange.status,
  headers: lines(exchange.headers),
  body: show(exchange.body),
  upstream: exchange.upstream.map((sent) => ({
    request: `${sent.to} ${sent.method} ${sent.target}`,
    headers: lines(sent.headers),
    body: show(sent.body),
  })),
})

/** The status and who was asked what. The wording of a gateway's own error pages is left free. */
export const brief = (exchange) => ({
  status: exchange.status,
  upstream: exchange.upstream.map((sent) => `${sent.to} ${sent.method} ${sent.target}`),
})

/** What the client got, with only the named headers. */
export const received = (exchange, ...names) => ({
  ...brief(exchange),
  ...named(exchange, names),
  body: show(exchange.body),
  whole: exchange.whole,
})

/** What the last upstream got, with only the named headers. */
export function forwarded(exchange, ...names) {
  const sent = exchange.upstream.at(-1)
  return { ...brief(exchange), ...(sent && { ...named(sent, names), body: show(sent.body) }) }
}

export const label = (exchange) => (exchange.status === 200 ? show(exchange.body) : exchange.status)

export const tally = (values) =>
  Object.fromEntries(
    [...new Set(values)].sort().map((value) => [value, values.filter((each) => each === value).length]),
  )

export async function repeat(count, action) {
  const results = []
  for (let i = 0; i < count; i++) results.push(await action(i))
  return results
}

/** Bytes that do not compress, the same on every run. */
export function noise(length) {
  let state = 1
  const next = () => {
    state = (Math.imul(state, 1103515245) + 12345) >>> 0
    return state >>> 24
  }
  return Buffer.from(Uint8Array.from({ length }, next))
}

// Postern beside real Envoy on one HTTP config: 1 KiB replies, 64 connections.
import { startNginx } from '../test/parity/kit/nginx.ts'
import { contest, GATEWAY_CORE, LAUNCHERS, SECONDS } from './contest.ts'
import { folder, proxyConfig, startOn } from './harness.ts'
import { wrk } from './wrk.ts'

/** With `cached`, the origin stops after the warm-up, so that a miss would fail the run. */
export async function race(
  title: string,
  target: number,
  {
    filters = () => [],
    cached = false,
    clusters = [],
    locations = '',
    headers = [],
    location = `location / { ${cached ? 'expires 1h;' : ''} return 200 "${'x'.repeat(1024)}"; }`,
  } = {},
): Promise<void> {
  const origin = await startNginx(folder, location + locations)
  const load = (port: number): Promise<number> => wrk(port, { seconds: SECONDS, headers })
  const entrants = []
  for (const [name, launcher] of Object.entries(LAUNCHERS)) {
    const { file, port } = await proxyConfig(origin, { filters: filters(name) }, clusters)
    entrants.push({ name, port, ...(await startOn(port, [...GATEWAY_CORE, ...launcher({ file }).command])) })
    await (await fetch(`http://127.0.0.1:${port}/`)).text()
    await load(port)
  }
  if (cached) await origin.stop()
  await contest(title, { target, unit: 'requests', entrants, load })
  await origin.stop()
}

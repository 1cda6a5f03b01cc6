import { httpAuthz } from '../test/parity/kit/config.ts'
import { race } from './race.ts'

const service = { server_uri: { uri: 'auth', cluster: 'auth', timeout: '2s' }, path_prefix: '/check' }
const common = {
  clusters: ['auth'],
  locations: 'location /check { return 200; }',
  headers: ['authorization: Bearer a'],
}

await race('An HTTP check', 1, { ...common, filters: () => [httpAuthz(service)] })
// Envoy has no such option, and makes every check.
const cached = { postern: { decision_cache: { ttl: '10s' } } }
await race('With decision caching', 1.7, {
  ...common,
  filters: (name) => [httpAuthz(service, name === 'Postern' && cached)],
})

// Postern beside real Envoy on the same config. `npm run bench -- proxy dns` runs only those.
import { HTTP_WORKLOADS } from './http.ts'
import { SOCKET_WORKLOADS } from './sockets.ts'

const WORKLOADS = { ...HTTP_WORKLOADS, ...SOCKET_WORKLOADS }
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(WORKLOADS)
const unknown = names.find((name) => !(name in WORKLOADS))
if (unknown) throw new Error(`there is no workload ${unknown}; name any of ${Object.keys(WORKLOADS).join(', ')}`)
for (const name of names) await WORKLOADS[name]()

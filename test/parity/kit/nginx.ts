import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { accepts, freePort, startProcess } from './process.ts'

/** A real nginx on loopback. `locations` goes inside its one server block. */
export async function startNginx(folder, locations, prefix = [], upstreams = '') {
  const port = await freePort()
  const file = join(folder, `nginx-${port}.conf`)
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${folder}/${kind};`,
  )
  writeFileSync(
    file,
    `daemon off; master_process off; pid ${folder}/nginx-${port}.pid; events { worker_connections 2048; }
    http { access_log off; keepalive_requests 100000000; ${temporary.join(' ')} ${upstreams} server { listen 127.0.0.1:${port}; ${locations} } }`,
  )
  const env = { PATH: `${process.env.PATH}:/usr/sbin` }
  return {
    port,
    ...(await startProcess([...prefix, 'nginx', '-e', 'stderr', '-c', file], { env, isReady: () => accepts(port) })),
  }
}

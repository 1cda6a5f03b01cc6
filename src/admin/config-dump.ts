import { envoyType, type Plain } from '../config/fields.ts'
import { redact } from '../config/redact.ts'
import type { LoadedConfig } from '../gateway/load-full-form.ts'

/** In the shape of Envoy's `/config_dump`. */
export function configDump({ canonical }: LoadedConfig): Plain {
  const bootstrap = redact(canonical) as { static_resources?: { listeners?: Plain[]; clusters?: Plain[] } }
  const { listeners = [], clusters = [] } = bootstrap.static_resources ?? {}
  return {
    configs: [
      { '@type': envoyType('admin.v3.BootstrapConfigDump'), bootstrap },
      {
        '@type': envoyType('admin.v3.ClustersConfigDump'),
        static_clusters: clusters.map((cluster) => ({
          cluster: { '@type': envoyType('config.cluster.v3.Cluster'), ...cluster },
        })),
      },
      {
        '@type': envoyType('admin.v3.ListenersConfigDump'),
        static_listeners: listeners.map((listener) => ({
          listener: { '@type': envoyType('config.listener.v3.Listener'), ...listener },
        })),
      },
    ],
  }
}

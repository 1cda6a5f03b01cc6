// What `postern build` makes a Worker of: no short form, and only the filters and libraries that it is handed.
import type { Plain } from './config/fields.ts'
import { loadFullForm } from './gateway/load-full-form.ts'
import type { FilterDefinition } from './http/filter.ts'
import type { GatewayApp, GatewayOptions } from './library/app.ts'
import type { Loaders } from './platform/platform.ts'
import { createWorkerApp } from './platform/workers/app.ts'

export const createLeanGateway = (
  config: Plain,
  filters: FilterDefinition[],
  loaders: Loaders,
  options: GatewayOptions,
): GatewayApp => createWorkerApp((how) => loadFullForm(config, how, filters), loaders, options)

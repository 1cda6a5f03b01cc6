// The Worker that scenarios run in. Its second entry point serves the admin pages, for the checks on stats.
import settings from 'settings'
import { createGateway } from '../../../dist/worker.js'

const log = (level, message) => console.error(`${level}: ${message}`)
const gateway = createGateway(settings.config, { files: settings.files, log })

export default gateway
export const admin = { fetch: gateway.admin.fetch }

import type { Platform } from '../platform.ts'

export const loadOtlp: Platform['loadOtlp'] = () => import('../../telemetry/tracing/otlp.ts')

import type { Platform } from '../platform.ts'

export const loadAwsSigner: Platform['loadAwsSigner'] = async () => (await import('./aws-signer.ts')).createSigner

// Header values are bytes, held one to a character. These convert between that and text.
const BEYOND_ASCII = /[\u0080-\uffff]/

export function toByteString(text: string): string {
  if (!BEYOND_ASCII.test(text)) return text
  return Array.from(new TextEncoder().encode(text), (byte) => String.fromCharCode(byte)).join('')
}

/** Bytes that are not UTF-8 are read as Latin-1, so that none is lost. */
export function fromByteString(bytes: string): string {
  if (!BEYOND_ASCII.test(bytes)) return bytes
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(Uint8Array.from(bytes, (byte) => byte.charCodeAt(0)))
  } catch {
    return bytes
  }
}

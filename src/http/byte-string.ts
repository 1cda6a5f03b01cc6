// Header values are bytes, held one to a character. These convert between that and text.
const BEYOND_ASCII = /[\u0080-\uffff]/

export function toByteString(text: string): string {
  if (!BEYOND_ASCII.test(text)) return text
  return byteStringOf(new TextEncoder().encode(text))
}

/** Bytes that are not UTF-8 are read as Latin-1, so that none is lost. */
export function fromByteString(bytes: string): string {
  if (!BEYOND_ASCII.test(bytes)) return bytes
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(bytesOf(bytes))
  } catch {
    return bytes
  }
}

export const bytesOf = (byteString: string): Uint8Array => Uint8Array.from(byteString, (byte) => byte.charCodeAt(0))

export function byteStringOf(bytes: Uint8Array): string {
  let text = ''
  for (let at = 0; at < bytes.length; at += 4096) text += String.fromCharCode(...bytes.subarray(at, at + 4096))
  return text
}

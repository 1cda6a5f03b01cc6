import type { HeaderList } from '../../http/headers.ts'

/** HTTP/1 headers or trailers, without the empty line that ends them. */
export function headerLines({ flat }: HeaderList, skipped?: string): string {
  let lines = ''
  for (let i = 0; i < flat.length; i += 2) if (flat[i] !== skipped) lines += `${flat[i]}: ${flat[i + 1]}\r\n`
  return lines
}

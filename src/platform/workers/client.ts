import { isIp } from '../../config/hosts.ts'
import type { Protocol } from '../../http/context.ts'
import type { HeaderList } from '../../http/headers.ts'
import type { ClientFacts } from '../../library/serve.ts'

interface CloudflareProperties {
  httpProtocol?: Protocol
  clientAcceptEncoding?: string
  tlsVersion?: string
  tlsCipher?: string
}

/** What Cloudflare says of a request's client. Also undoes its change to `Accept-Encoding`. */
export function describeClient(request: Request, headers: HeaderList): ClientFacts {
  const { httpProtocol, clientAcceptEncoding, tlsVersion, tlsCipher } =
    (request as { cf?: CloudflareProperties }).cf ?? {}
  if (clientAcceptEncoding) headers.set('accept-encoding', clientAcceptEncoding)
  else if (clientAcceptEncoding === '') headers.delete('accept-encoding')
  const address = headers.get('cf-connecting-ip') ?? ''
  return {
    address: isIp(address) ? address : '',
    protocol: httpProtocol,
    tls: { version: tlsVersion, cipher: tlsCipher },
  }
}

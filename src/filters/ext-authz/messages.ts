// `envoy.service.auth.v3`, as far as the filter uses it. Text that may not be UTF-8 is read as bytes.
import type { Plain } from '../../config/fields.ts'
import { declareMessages } from '../../service/protobuf.ts'

const codecOf = declareMessages({
  Pair: { key: [1, 'string'], value: [2, 'string'] },
  HeaderValue: { key: [1, 'bytes'], value: [2, 'bytes'], rawValue: [3, 'bytes'] },
  HeaderMap: { headers: [1, 'HeaderValue[]'] },
  Namespace: { key: [1, 'string'], value: [2, 'Struct'] },
  Metadata: { filterMetadata: [1, 'Namespace[]'] },
  SocketAddress: { address: [2, 'string'], portValue: [3, 'uint32'] },
  Address: { socketAddress: [1, 'SocketAddress'] },
  Peer: { address: [1, 'Address'], service: [2, 'string'], principal: [4, 'string'], certificate: [5, 'string'] },
  Timestamp: { seconds: [1, 'int64'], nanos: [2, 'int32'] },
  HttpRequest: {
    id: [1, 'string'],
    method: [2, 'string'],
    headers: [3, 'Pair[]'],
    path: [4, 'string'],
    host: [5, 'string'],
    scheme: [6, 'string'],
    size: [9, 'int64'],
    protocol: [10, 'string'],
    body: [11, 'string'],
    rawBody: [12, 'bytes'],
    headerMap: [13, 'HeaderMap'],
  },
  Request: { time: [1, 'Timestamp'], http: [2, 'HttpRequest'] },
  TlsSession: { sni: [1, 'string'] },
  AttributeContext: {
    source: [1, 'Peer'],
    destination: [2, 'Peer'],
    request: [4, 'Request'],
    contextExtensions: [10, 'Pair[]'],
    metadataContext: [11, 'Metadata'],
    tlsSession: [12, 'TlsSession'],
    routeMetadataContext: [13, 'Metadata'],
  },
  CheckRequest: { attributes: [1, 'AttributeContext'] },

  Code: { code: [1, 'int32'] },
  BoolValue: { value: [1, 'bool'] },
  HeaderValueOption: {
    header: [1, 'HeaderValue'],
    append: [2, 'BoolValue'],
    appendAction: [3, 'int32'],
    keepEmptyValue: [4, 'bool'],
  },
  DeniedHttpResponse: { status: [1, 'Code'], headers: [2, 'HeaderValueOption[]'], body: [3, 'bytes'] },
  OkHttpResponse: {
    headers: [2, 'HeaderValueOption[]'],
    dynamicMetadata: [3, 'Struct'],
    headersToRemove: [5, 'string[]'],
    responseHeadersToAdd: [6, 'HeaderValueOption[]'],
    queryParametersToSet: [7, 'Pair[]'],
    queryParametersToRemove: [8, 'string[]'],
  },
  CheckResponse: {
    status: [1, 'Code'],
    deniedResponse: [2, 'DeniedHttpResponse'],
    okResponse: [3, 'OkHttpResponse'],
    dynamicMetadata: [4, 'Struct'],
    errorResponse: [5, 'DeniedHttpResponse'],
  },
})

export interface HeaderValueOption {
  header?: Record<'key' | 'value' | 'rawValue', Uint8Array>
  append?: { value: boolean }
  appendAction: number
  keepEmptyValue: boolean
}

export interface DeniedHttpResponse {
  status?: { code: number }
  headers: HeaderValueOption[]
  body: Uint8Array
}

export interface OkHttpResponse {
  headers: HeaderValueOption[]
  dynamicMetadata?: Plain
  headersToRemove: string[]
  responseHeadersToAdd: HeaderValueOption[]
  queryParametersToSet: { key: string; value: string }[]
  queryParametersToRemove: string[]
}

export interface CheckResponse {
  status?: { code: number }
  deniedResponse?: DeniedHttpResponse
  okResponse?: OkHttpResponse
  dynamicMetadata?: Plain
  errorResponse?: DeniedHttpResponse
}

export const checkRequest = codecOf<{ attributes: Plain }>('CheckRequest')
export const checkResponse = codecOf<CheckResponse>('CheckResponse')

// Declares protobuf messages to the library, with only the fields that we use.
import { create, createFileRegistry, type DescMessage, fromBinary, toBinary } from '@bufbuild/protobuf'
import {
  FileDescriptorProtoSchema,
  file_google_protobuf_struct,
  FieldDescriptorProto_Label as Label,
  FieldDescriptorProto_Type as Type,
} from '@bufbuild/protobuf/wkt'

/**
 * By message and field: the field's number and its type, with `[]` for a list. A type is a scalar, `Struct` or another
 * of the messages. On the wire, a map is a list of messages with `key` 1 and `value` 2, and an enum is an `int32`.
 */
export type Declarations = Record<string, Record<string, [number: number, type: string]>>

export interface Codec<Shape> {
  encode(value: Shape): Uint8Array
  /** Throws for bytes that are no such message. */
  decode(bytes: Uint8Array): Shape
}

function fieldOf([name, [number, written]]: [string, [number, string]]) {
  const type = written.replace('[]', '')
  const scalar = Type[type.toUpperCase() as keyof typeof Type]
  const typeName = scalar ? undefined : type === 'Struct' ? '.google.protobuf.Struct' : `.${type}`
  return {
    name,
    number,
    label: type === written ? Label.OPTIONAL : Label.REPEATED,
    type: scalar ?? Type.MESSAGE,
    typeName,
  }
}

export function declareMessages(declarations: Declarations): <Shape>(name: string) => Codec<Shape> {
  const file = create(FileDescriptorProtoSchema, {
    name: 'messages.proto',
    syntax: 'proto3',
    dependency: [file_google_protobuf_struct.proto.name],
    messageType: Object.entries(declarations).map(([name, fields]) => ({
      name,
      field: Object.entries(fields).map(fieldOf),
    })),
  })
  const registry = createFileRegistry(file, () => file_google_protobuf_struct)
  return <Shape>(name: string): Codec<Shape> => {
    const schema = registry.getMessage(name) as DescMessage
    return {
      encode: (value) => toBinary(schema, create(schema, value as never)),
      decode: (bytes) => fromBinary(schema, bytes, { readUnknownFields: false }) as Shape,
    }
  }
}

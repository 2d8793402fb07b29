/**
 * The one bounded reader behind every binary format. A format is declared once and gives its type, its
 * encoder and its decoder. Decoding throws only `ProtocolError`, and returns views of its input, not copies.
 * Integers are big-endian.
 */
import { demand, ProtocolError } from './errors.js';

/** The first value that does not fit an unsigned integer, indexed by its width in bytes. */
const LIMITS = [0, 1, 2, 3, 4, 5, 6].map((width) => 256 ** width);

export class Reader {
  private offset = 0;

  constructor(private readonly input: Uint8Array) {}

  get remaining(): number {
    return this.input.length - this.offset;
  }

  take(length: number): Uint8Array {
    demand(length <= this.remaining, 'malformed', 'the message is cut short');
    return this.input.subarray(this.offset, (this.offset += length));
  }

  uint(width: number): number {
    demand(width <= this.remaining, 'malformed', 'the message is cut short');
    let value = 0;
    for (let i = 0; i < width; i++) value = value * 256 + (this.input[this.offset++] ?? 0);
    return value;
  }
}

export class Writer {
  offset = 0;

  constructor(private readonly output: Uint8Array) {}

  put(bytes: Uint8Array): void {
    this.output.set(bytes, this.offset);
    this.offset += bytes.length;
  }

  uint(width: number, value: number): void {
    if (value % 1 !== 0 || value < 0 || value >= (LIMITS[width] ?? 0)) {
      throw new RangeError(`${value} does not fit ${width} bytes`);
    }
    const { output, offset } = this;
    for (let i = width - 1, rest = value; i >= 0; i--, rest = (rest - (rest & 0xff)) / 256) {
      output[offset + i] = rest & 0xff;
    }
    this.offset += width;
  }
}

export interface Codec<T> {
  size(value: T): number;
  write(writer: Writer, value: T): void;
  read(reader: Reader): T;
}

export type Value<C> = C extends Codec<infer T> ? T : never;

export function encode<T>(codec: Codec<T>, value: T): Uint8Array {
  const output = Buffer.allocUnsafe(codec.size(value));
  codec.write(new Writer(output), value);
  return output;
}

export function decode<T>(codec: Codec<T>, input: Uint8Array): T {
  const reader = new Reader(input);
  const value = codec.read(reader);
  demand(reader.remaining === 0, 'malformed', 'bytes follow the end of the message');
  return value;
}

/** An unsigned integer of `width` bytes. `T` brands it, so that rounds and indices cannot be mixed up. */
export function uint<T extends number = number>(width: number, max = 256 ** width - 1): Codec<T> {
  return {
    size: () => width,
    write: (writer, value) => writer.uint(width, value),
    read(reader) {
      const value = reader.uint(width);
      demand(value <= max, 'oversized', 'a number is out of range');
      return value as T;
    },
  };
}

export const u8 = uint(1);
export const u16 = uint(2);
export const u32 = uint(4);
export const u48 = uint(6);

/** The same bytes as `codec`, seen as another type. */
export function mapped<T, U>(codec: Codec<T>, from: (value: T) => U, to: (value: U) => T): Codec<U> {
  return {
    size: (value) => codec.size(to(value)),
    write: (writer, value) => codec.write(writer, to(value)),
    read: (reader) => from(codec.read(reader)),
  };
}

export const flag: Codec<boolean> = mapped(uint(1, 1), Boolean, Number);

export function oneOf<const T extends string>(...names: T[]): Codec<T> {
  return mapped(
    uint(1, names.length - 1),
    (index) => names[index] as T,
    (name) => names.indexOf(name),
  );
}

export function fixed(length: number): Codec<Uint8Array> {
  return {
    size: () => length,
    write(writer, value) {
      if (value.length !== length) throw new RangeError(`${value.length} bytes in a field of ${length}`);
      writer.put(value);
    },
    read: (reader) => reader.take(length),
  };
}

export const bytes32 = fixed(32);
export const bytes64 = fixed(64);

/** A length prefix is as wide as its bound needs: one, two or four bytes. */
const widthFor = (max: number): number => (max <= 0xff ? 1 : max <= 0xffff ? 2 : 4);

export function blob(max: number): Codec<Uint8Array> {
  const length = uint(widthFor(max), max);
  return {
    size: (value) => length.size(0) + value.length,
    write(writer, value) {
      length.write(writer, value.length);
      writer.put(value);
    },
    read: (reader) => reader.take(length.read(reader)),
  };
}

/** All the bytes that are left; only as the last field. */
export const rest: Codec<Uint8Array> = {
  size: (value) => value.length,
  write: (writer, value) => writer.put(value),
  read: (reader) => reader.take(reader.remaining),
};

const strictUtf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

export function text(maxBytes: number): Codec<string> {
  const parse = (bytes: Uint8Array): string => {
    try {
      return strictUtf8.decode(bytes);
    } catch {
      throw new ProtocolError('malformed', 'text is not UTF-8');
    }
  };
  return mapped(blob(maxBytes), parse, (value) => Buffer.from(value, 'utf8'));
}

export function list<T>(element: Codec<T>, max: number): Codec<readonly T[]> {
  const count = uint(widthFor(max), max);
  return {
    size: (values) => values.reduce((total, value) => total + element.size(value), count.size(0)),
    write(writer, values) {
      count.write(writer, values.length);
      for (const value of values) element.write(writer, value);
    },
    read(reader) {
      const values: T[] = [];
      for (let left = count.read(reader); left > 0; left--) values.push(element.read(reader));
      return values;
    },
  };
}

export function optional<T>(codec: Codec<T>): Codec<T | undefined> {
  return {
    size: (value) => 1 + (value === undefined ? 0 : codec.size(value)),
    write(writer, value) {
      flag.write(writer, value !== undefined);
      if (value !== undefined) codec.write(writer, value);
    },
    read: (reader) => (flag.read(reader) ? codec.read(reader) : undefined),
  };
}

type Fields = Record<string, Codec<unknown>>;
type Shape<F extends Fields> = { readonly [K in keyof F]: Value<F[K]> };

/** Fields one after another, in the order of their declaration. */
export function struct<F extends Fields>(fields: F): Codec<Shape<F>> {
  const entries = Object.entries(fields).map(([name, codec]) => ({ name, codec }));
  return {
    size(value) {
      let total = 0;
      for (const { name, codec } of entries) total += codec.size(value[name]);
      return total;
    },
    write(writer, value) {
      for (const { name, codec } of entries) codec.write(writer, value[name]);
    },
    read(reader) {
      const value: Record<string, unknown> = {};
      for (const { name, codec } of entries) value[name] = codec.read(reader);
      return value as Shape<F>;
    },
  };
}

type Variants = Record<string, readonly [tag: number, fields: Fields]>;
type Variant<V extends Variants> = { [K in keyof V]: { readonly type: K } & Shape<V[K][1]> }[keyof V];

/** One tag byte, then that variant's fields. The value names its variant in `type`. */
export function union<V extends Variants>(variants: V): Codec<Variant<V>> {
  const all = Object.entries(variants).map(([type, [tag, fields]]) => ({ type, tag, body: struct(fields) }));
  const byTag = new Map(all.map((variant) => [variant.tag, variant]));
  const byType = new Map<unknown, (typeof all)[number]>(all.map((variant) => [variant.type, variant]));
  const variantOf = (value: Variant<V>): (typeof all)[number] => {
    const variant = byType.get(value.type);
    if (!variant) throw new RangeError('no such variant');
    return variant;
  };
  return {
    size: (value) => 1 + variantOf(value).body.size(value),
    write(writer, value) {
      const { tag, body } = variantOf(value);
      writer.uint(1, tag);
      body.write(writer, value);
    },
    read(reader) {
      const variant = byTag.get(reader.uint(1));
      demand(variant, 'malformed', 'unknown message type');
      return Object.assign(variant.body.read(reader), { type: variant.type });
    },
  };
}

/** The variant of a union that has this `type`. */
export type Of<U, T> = Extract<U, { type: T }>;

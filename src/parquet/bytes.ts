/** A byte buffer that grows as it is appended to. Numbers are written little-endian. */
export class Bytes {
  data = Buffer.allocUnsafeSlow(256);
  view = viewOf(this.data);
  length = 0;

  /** Appends `size` unset bytes and returns where they start. It may replace `data` and `view`. */
  reserve(size: number): number {
    const at = this.length;
    this.length += size;
    if (this.length > this.data.length) this.grow(at);
    return at;
  }

  byte(value: number): void {
    const at = this.reserve(1);
    this.data[at] = value;
  }

  int32(value: number): void {
    const at = this.reserve(4);
    this.view.setInt32(at, value, true);
  }

  int64(high: number, low: number): void {
    const at = this.reserve(8);
    this.view.setInt32(at, low, true);
    this.view.setInt32(at + 4, high, true);
  }

  varint(value: number): void {
    let rest = value;
    for (; rest >= 128; rest = Math.floor(rest / 128)) this.byte(128 | (rest % 128));
    this.byte(rest);
  }

  append(source: Uint8Array): void {
    const at = this.reserve(source.length);
    this.data.set(source, at);
  }

  copy(source: DataView, start: number, size: number): void {
    if (size > 256) {
      this.append(new Uint8Array(source.buffer, source.byteOffset + start, size));
      return;
    }
    // Most values are short, and a loop beats a native call for those.
    const at = this.reserve(size);
    const { view } = this;
    let done = 0;
    for (; done + 4 <= size; done += 4) view.setInt32(at + done, source.getInt32(start + done, true), true);
    for (; done < size; done++) view.setUint8(at + done, source.getUint8(start + done));
  }

  /** Returns the bytes without copying them, so the result is valid only until the next write. */
  contents(): Buffer {
    return this.data.subarray(0, this.length);
  }

  private grow(used: number): void {
    const larger = Buffer.allocUnsafeSlow(Math.max(this.length, this.data.length * 2));
    this.data.copy(larger, 0, 0, used);
    this.data = larger;
    this.view = viewOf(larger);
  }
}

/** Reads what was appended to `Bytes`, from the start. */
export class ByteReader {
  position = 0;

  constructor(readonly data: Buffer) {}

  byte(): number {
    return this.data[this.position++] ?? 0;
  }

  varint(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = this.byte();
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
  }

  /** Returns the next bytes without copying them. */
  take(size: number): Buffer {
    this.position += size;
    return this.data.subarray(this.position - size, this.position);
  }
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

const NO_BYTES = Buffer.alloc(0);

/**
 * The last bytes that went through a compressor, to serve as zlib's dictionary for the next. This is all that
 * context takeover needs, at a fraction of the memory of a live zlib state.
 */
export class History {
  readonly #windowBytes: number;
  #bytes: Buffer = NO_BYTES;
  #length = 0;

  constructor(windowBits: number) {
    this.#windowBytes = 1 << windowBits;
  }

  /** A view, which the next `append` changes. */
  last(maxBytes: number = this.#windowBytes): Buffer | undefined {
    const length = Math.min(maxBytes, this.#windowBytes, this.#length);
    return length === 0 ? undefined : this.#bytes.subarray(this.#length - length, this.#length);
  }

  append(bytes: Uint8Array): void {
    const added = bytes.length > this.#windowBytes ? bytes.subarray(-this.#windowBytes) : bytes;
    if (this.#length + added.length > this.#bytes.length) this.#makeRoom(added.length);
    this.#bytes.set(added, this.#length);
    this.#length += added.length;
  }

  #makeRoom(byteCount: number): void {
    const kept = Math.min(this.#length, this.#windowBytes - byteCount);
    // The quarter to spare keeps short messages from moving the whole window each time.
    const size = Math.min(2 * (kept + byteCount), this.#windowBytes * 1.25);
    const target = size > this.#bytes.length ? Buffer.allocUnsafeSlow(size) : this.#bytes;
    this.#bytes.copy(target, 0, this.#length - kept, this.#length);
    this.#bytes = target;
    this.#length = kept;
  }
}

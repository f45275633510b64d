/** Values of a subscription, as JSON. A source may yield one in place of a value, and share it among subscribers. */
export class EncodedValues {
  readonly count: number;
  readonly length: number;
  readonly #members: string;
  /** Most subscribers have the same id, and the core frames a repeated text only once. */
  #latest = { id: '', wantsAck: false, text: '' };

  /** `cursor` is where the subscriber stands behind them, if the last value does not say so itself. */
  constructor(jsonTexts: readonly string[], cursor?: string) {
    const rest = cursor === undefined ? '' : `,"cursor":${JSON.stringify(cursor)}`;
    this.#members = `"values":[${jsonTexts.join(',')}]${rest}`;
    this.count = jsonTexts.length;
    this.length = this.#members.length;
  }

  /** For a reader in this process. */
  decode(): { values: unknown[]; cursor?: string } {
    return JSON.parse(`{${this.#members}}`);
  }

  /** The `rpc.next` notification. `id` is JSON. */
  toNotification(id: string, wantsAck: boolean): string {
    if (id !== this.#latest.id || wantsAck !== this.#latest.wantsAck) {
      const params = `{"id":${id},${this.#members}${wantsAck ? ',"ack":true' : ''}}`;
      this.#latest = { id, wantsAck, text: `{"jsonrpc":"2.0","method":"rpc.next","params":${params}}` };
    }
    return this.#latest.text;
  }
}

// How a member of a room with a history talks to each library.

/** What one WebSocket message from the server holds. */
export interface Reading {
  readonly texts?: readonly string[];
  /** What must be sent back. */
  readonly answer?: string;
  /** Whether it is the reply to `join` or `say`. */
  readonly isReply?: boolean;
}

export interface RoomProtocol {
  readonly path: string;
  /** Sent on opening. Without it, the server speaks first. */
  readonly join?: string;
  readonly repliesToSay: boolean;
  say(text: string): string;
  /** Throws on anything that a healthy room does not send. */
  read(message: string): Reading;
}

const unexpected = (message: string) => new Error(`An unexpected message came: ${message.slice(0, 200)}`);
const encode = (method: string, params: object, id?: number) =>
  JSON.stringify({ jsonrpc: '2.0', method, params, id });
const FOLLOW_ID = 1;
const SAY_ID = 2;

const channels: RoomProtocol = {
  path: '/',
  join: encode('rpc.subscribe', { method: 'channels.follow', params: { name: 'room' } }, FOLLOW_ID),
  repliesToSay: true,
  say: (text) => encode('say', { text }, SAY_ID),
  read(message) {
    const { method, params, result } = JSON.parse(message);
    if (result !== undefined) return { isReply: true };
    if (method !== 'rpc.next') throw unexpected(message);
    const texts = params.values.map(({ type, data, cursor }: Record<string, string>) => {
      if (type === 'gap') throw new Error('A gap came');
      if (type !== 'message' || !cursor) throw unexpected(message);
      return data;
    });
    return { texts, answer: params.ack ? encode('rpc.ack', { id: FOLLOW_ID }) : undefined };
  },
};

/** A speaker asks for no acknowledgement, which is the cheapest way for the server. */
const socketIo: RoomProtocol = {
  path: '/socket.io/?EIO=4&transport=websocket',
  repliesToSay: false,
  say: (text) => `42${JSON.stringify(['m', text])}`,
  read(message) {
    if (message.startsWith('0')) return { answer: '40' };
    if (message.startsWith('40')) return { isReply: true };
    if (!message.startsWith('42')) throw unexpected(message);
    const [, text, offset] = JSON.parse(message.slice(2));
    if (!offset) throw new Error('An event has no offset, so connection state recovery is off');
    return { texts: [text] };
  },
};

/** By the program that is measured. */
export const roomProtocols: Record<string, RoomProtocol> = {
  'finwire-channels': channels,
  'socket-io': socketIo,
};

// The public types of channels.
import type { RpcCall } from '../rpc/index.js';
import type { History } from './history.js';

export interface FollowParams {
  name: string;
  /** A cursor from `channels.cursor`, `publish` or an event. Default: the present. */
  after?: string;
}

export type ChannelEvent<Message = unknown, Member = unknown> =
  | { type: 'message'; data: Message; cursor: string }
  /** Messages may be missing before this cursor. */
  | { type: 'gap'; cursor: string }
  /** Replaces all that the follower knew of the members. */
  | { type: 'members'; members: Member[] }
  | { type: 'join' | 'leave'; member: Member };

export interface ChannelsOptions<Data = unknown, Member = unknown> {
  /** Asked at each follow and each resume. Only `true` admits. */
  authorize(call: RpcCall<FollowParams, unknown, Data>, name: string): boolean | Promise<boolean>;
  /** Turns presence on. Followers with the same JSON are one member, and one with `undefined` or `null` is none. */
  member?(
    call: RpcCall<FollowParams, unknown, Data>,
    name: string,
  ): Member | null | undefined | Promise<Member | null | undefined>;
  /** Default: `memoryHistory()`. */
  history?: History;
  /** Gets the failures of the history that no call rejects with. Default: log them. */
  onError?(error: unknown): unknown;
}

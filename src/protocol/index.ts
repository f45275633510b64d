export { ProtocolError, UsageError, WebSocketError } from '../common/errors.js';
export { applyMask, type EncodeFrameOptions, encodeFrame, Opcode } from './frame.js';
export { type FrameHandler, FrameParser, type FrameParserOptions } from './frame-parser.js';

// Requests, replies and returns. A signature covers what the message is for, whom it is for, and all its fields.
import { RpcError, RpcErrorCode } from 'finwire/rpc';
import { isSigned, seal, signParts, unseal } from './crypto.js';
import * as schemas from './schemas.js';

export const ErrorCode = { ...RpcErrorCode, badSignature: 401, notFound: 404, expired: 408, conflict: 409 };

/** Far shorter than the time for which an id is remembered, so a recorded call can never run again. */
const MAX_AGE_MS = 5 * 60_000;

/** `method` is the RPC method that will carry it. */
export function signRequest(identity, recipient, method, fields) {
  const request = { time: Date.now(), ...fields, pubkey: identity.pubkey };
  return { ...request, signature: signParts(identity, [method, recipient, request]) };
}

export function verifyRequest(identity, method, { signature, ...request }) {
  if (!isSigned(request.pubkey, [method, identity.pubkey, request], signature)) {
    throw new RpcError(ErrorCode.badSignature, `The signature is not valid for ${method} on this server`);
  }
  if (Math.abs(Date.now() - request.time) > MAX_AGE_MS) {
    throw new RpcError(ErrorCode.expired, "The request's time is over 5 minutes from the server's clock");
  }
}

export function signCall(identity, recipient, method, { params = {}, ...fields }) {
  const sealed = seal(recipient, ['params', identity.pubkey, fields.rpc_id], params);
  return signRequest(identity, recipient, method, { async: false, ...fields, params: sealed });
}

/** Only for a call that is verified. */
export function paramsOf(identity, call) {
  try {
    return unseal(identity, ['params', call.pubkey, call.rpc_id], call.params);
  } catch {
    throw new RpcError(ErrorCode.invalidParams, 'The params are not JSON that is encrypted to this server');
  }
}

// An answer's signature also covers `asked`, a part of its request, so it cannot pass as the answer to another.

function signAnswer(identity, recipient, kind, asked, fields, value) {
  const result = seal(recipient, [kind, identity.pubkey], value);
  const answer = { ...fields, pubkey: identity.pubkey, result };
  return { ...answer, signature: signParts(identity, [kind, recipient, answer, asked]) };
}

function openAnswer(identity, sender, kind, asked, { signature, ...answer }) {
  if (answer.pubkey !== sender || !isSigned(sender, [kind, identity.pubkey, answer, asked], signature)) {
    throw new Error(`The ${kind} is not signed by the server for this request`);
  }
  return unseal(identity, [kind, sender], answer.result);
}

export function signReply(identity, request, value) {
  return signAnswer(identity, request.pubkey, 'reply', request.signature, {}, value);
}

export function openReply(identity, sender, request, message) {
  const reply = schemas.parse(schemas.reply, message, 'The reply');
  return openAnswer(identity, sender, 'reply', request.signature, reply);
}

export function signReturn(identity, call, value) {
  const fields = { rpc_id: call.rpc_id, method_name: call.method_name, topic: call.return_topic ?? null };
  return signAnswer(identity, call.pubkey, 'return', call.params, fields, value);
}

export function openReturn(identity, sender, call, message) {
  const answer = schemas.parse(schemas.jobReturn, message, 'The return');
  if (answer.rpc_id !== call.rpc_id || answer.method_name !== call.method_name) {
    throw new Error('The return belongs to another call');
  }
  return openAnswer(identity, sender, 'return', call.params, answer);
}

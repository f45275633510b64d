import type { CloseInfo } from '../common/errors.js';
import { nextTurn } from '../common/event-loop.js';
import { Endpoint, type Opening } from '../connection/endpoint.js';
import { announceConnect, announceDisconnect } from '../connection/monitoring.js';
import type { Settings } from '../connection/settings.js';
import type { ResponseHeaders } from '../protocol/http-head.js';
import type { ClientConnection } from './api.js';

export class ClientEndpoint<Data> extends Endpoint<Data> implements ClientConnection<Data> {
  readonly url: string;
  readonly responseHeaders: ResponseHeaders;

  constructor(settings: Settings, opening: Opening<Data>, url: string, responseHeaders: ResponseHeaders) {
    super(settings, opening);
    this.url = url;
    this.responseHeaders = responseHeaders;
  }

  open(): void {
    announceConnect(this, undefined, this.settings.logger);
    this.start(null);
    // Not at once, so that `connect` has resolved before a handler gets a message that came with the 101.
    nextTurn(() => this.resumeReading());
  }

  protected override onSocketClosed(outcome: CloseInfo): void {
    announceDisconnect(this, undefined, this.settings.logger, outcome);
    super.onSocketClosed(outcome);
  }
}

import { Queue } from '../common/queue.js';

/** A queue of items with rising positions. */
export class Log<Item extends { readonly position: number }> extends Queue<Item> {
  /** Of the first item behind `position`, or the length. */
  indexAfter(position: number): number {
    let [low, high] = [0, this.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.at(middle).position > position) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}

/**
 * Views of memory that every round uses again. Making a view costs more than most steps of a round, which finds that
 * code in no cache, and most rounds need the same few views as the round before.
 */

/** Gives `bytes` from `start` to `end`, which must lie within them, as a view of the same memory. */
export type Cut = (bytes: Uint8Array, start: number, end: number) => Uint8Array;

export const cutAnew: Cut = (bytes, start, end) => bytes.subarray(start, end);

/** A prime, since most starts and ends are whole cells apart. */
const KEPT_VIEWS = 61;

/** A `Cut` that keeps its recent views, and with them the memory under them. */
export function reusingCut(): Cut {
  const kept = new Array<{ bytes: Uint8Array; start: number; end: number; view: Uint8Array }>(KEPT_VIEWS);
  return (bytes, start, end) => {
    const place = (7 * start + end + bytes.length) % KEPT_VIEWS;
    const known = kept[place];
    if (known?.bytes === bytes && known.start === start && known.end === end) return known.view;
    const view = bytes.subarray(start, end);
    kept[place] = { bytes, start, end, view };
    return view;
  };
}

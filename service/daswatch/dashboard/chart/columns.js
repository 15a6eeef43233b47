// The fetched part of the waterfall: one run of columns, in a ring whose size never changes.

import { decode } from "../plots/raster.js";

const CAPACITY = 8192;
export const FILLED = 1;
export const GAP = 2;

/** Column `c` covers `step` samples from `c * step`. Those from `first` up to `stop` are held. */
export class Columns {
  step = 0;
  first = 0;
  stop = 0;
  settled = 0; // those before this one are final
  source = null;
  edges = [];
  scale = null;
  retained = null; // the samples that the service still has
  partial = false; // history was away, so older columns are missing
  values = new Uint8Array(0); // (slot, bin)
  marks = new Uint8Array(CAPACITY);
  curves = new Map(); // for each class, its probability in each slot, or NaN

  get bins() {
    return this.edges.length - 1;
  }

  /** Where the column of a sample is kept, or -1. */
  slotAt(sample) {
    const column = Math.floor(sample / this.step);
    return column >= this.first && column < this.stop ? column % CAPACITY : -1;
  }

  /** Take an answer of the waterfall route. One that does not join on replaces all that is held. */
  add(answer) {
    ({ edges: this.edges, scale: this.scale, retained: this.retained, partial: this.partial } = answer);
    if (!answer.columns) return;
    const first = answer.start / answer.step;
    const stop = first + answer.columns;
    const alike = answer.step === this.step && answer.source === this.source;
    if (!alike || first > this.stop || stop < this.first) this.#restart(answer, first);
    if (first <= this.settled) {
      this.settled = Math.min(Math.max(this.settled, stop), answer.settled / answer.step);
    }
    if (first < this.first) {
      [this.first, this.stop] = [first, Math.min(Math.max(this.stop, stop), first + CAPACITY)];
    } else {
      this.stop = Math.max(this.stop, stop);
      this.first = Math.max(this.first, this.stop - CAPACITY);
    }
    this.settled = Math.max(this.first, Math.min(this.settled, this.stop));
    this.#write(answer, first);
  }

  #restart(answer, first) {
    ({ step: this.step, source: this.source } = answer);
    this.first = this.stop = this.settled = first;
    this.curves.clear();
    if (!this.values.length) this.values = new Uint8Array(CAPACITY * this.bins);
  }

  #write(answer, first) {
    const [values, marks, bins] = [decode(answer.values), decode(answer.marks), this.bins];
    for (const name of answer.classes) {
      if (!this.curves.has(name)) this.curves.set(name, new Float32Array(CAPACITY).fill(NaN));
    }
    const curves = [...this.curves].map(([name, curve]) => [answer.classes.indexOf(name), curve]);
    for (let i = 0; i < answer.columns; i++) {
      const slot = (first + i) % CAPACITY;
      this.values.set(values.subarray(i * bins, (i + 1) * bins), slot * bins);
      this.marks[slot] = marks[i];
      for (const [place, curve] of curves) curve[slot] = answer.probabilities[i]?.[place] ?? NaN;
    }
  }
}

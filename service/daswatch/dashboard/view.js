// The samples on show: where the view ends, how wide it is, and whether it follows the stream.

import { clamp } from "./format.js";
import { announce } from "./state.js";

const USUAL_SECONDS = 20;
const USUAL_COLUMNS = 500; // a slow stream needs longer than that to make a picture
const FEWEST_COLUMNS = 24;
const EVENT_COLUMNS = 240;

export class View {
  start = 0;
  span = 1;
  width = 1; // in CSS pixels
  following = true;
  available = { start: 0, stop: 0 };
  finest = 1; // samples in the narrowest column that the service has
  #rate;
  #zoomed = false;

  constructor(sampleRate) {
    this.#rate = sampleRate;
  }

  get stop() {
    return this.start + this.span;
  }

  get stored() {
    return this.available.stop - this.available.start;
  }

  /** Samples in a column. None is narrower than a pixel, so that no stripe falls between two. */
  get step() {
    return (
      this.finest * 2 ** Math.max(0, Math.ceil(Math.log2(this.span / this.width / this.finest)))
    );
  }

  /** The view begins on a whole pixel, so a column keeps its width as it scrolls. */
  get #origin() {
    return Math.round((this.start * this.width) / this.span);
  }

  x(sample) {
    return (sample * this.width) / this.span - this.#origin;
  }

  sampleAt(x) {
    return ((x + this.#origin) * this.span) / this.width;
  }

  /** Learn what the service holds. Until the user zooms, a recording that has ended fits whole. */
  extend(available, finest, hasEnded) {
    Object.assign(this, { available, finest });
    if (!this.following) return;
    const fitted = hasEnded && this.stored <= 4 * this.#usual ? this.stored : this.#usual;
    this.#place(Infinity, this.#zoomed ? this.span : fitted);
  }

  follow() {
    this.following = true;
    this.#place(Infinity, this.span);
  }

  pause() {
    this.following = false;
    announce("view");
  }

  moveTo(start) {
    this.following = false;
    this.#place(start, this.span);
  }

  /** Multiply the span. The point at `pivot`, a share of the width, stays where it is. */
  zoom(factor, pivot = null) {
    const span = this.#allowed(this.span * factor);
    this.#zoomed = true;
    if (pivot !== null && factor < 1) this.following = false;
    this.#place(this.following ? Infinity : this.start + (pivot ?? 0.5) * (this.span - span), span);
  }

  fit() {
    this.#zoomed = true;
    this.#place(Infinity, this.stored);
  }

  /** Pause on a range, with its surroundings. Going live then returns to the usual span. */
  show(start, stop) {
    const wanted = Math.max(3 * (stop - start), EVENT_COLUMNS * this.finest);
    const span = this.#allowed(Math.min(wanted, this.stored));
    this.following = this.#zoomed = false;
    this.#place((start + stop - span) / 2, span);
  }

  get #usual() {
    return Math.max(USUAL_SECONDS * this.#rate, USUAL_COLUMNS * this.finest);
  }

  #allowed(span) {
    return clamp(span, FEWEST_COLUMNS * this.finest, Math.max(this.stored, this.#usual));
  }

  #place(start, span) {
    this.span = this.#allowed(span);
    const { start: oldest, stop: newest } = this.available;
    this.start = Math.max(oldest, Math.min(start, newest - this.span));
    announce("view");
  }
}

// The samples and channels on show, and whether the view follows the stream.

import { clamp } from "../shared/format.js";
import { announce } from "../shared/state.js";

const USUAL_SECONDS = 20;
const USUAL_COLUMNS = 500; // a slow stream needs longer than that to make a picture
const FEWEST_SAMPLES = 16;
const FEWEST_CHANNELS = 4;
const EVENT_COLUMNS = 240;

export class View {
  start = 0;
  span = 1;
  width = 1; // in CSS pixels
  following = true;
  available = { start: 0, stop: 0 };
  finest = 1; // samples in the narrowest column that the service has
  top = 0; // the first channel on show
  bottom; // one past the last
  #channels;
  #rate;
  #zoomed = false;

  constructor(sampleRate, channels) {
    this.#rate = sampleRate;
    this.#channels = this.bottom = channels;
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

  /** How far down the view a channel begins, as a share of its height. */
  shareOf(channel) {
    return (channel - this.top) / (this.bottom - this.top);
  }

  channelAt(share) {
    return clamp(
      Math.floor(this.top + share * (this.bottom - this.top)),
      this.top,
      this.bottom - 1,
    );
  }

  /** Whether the user has chosen the span. */
  get isZoomed() {
    return this.#zoomed;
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
    this.showChannels(0, this.#channels);
    this.#place(Infinity, this.stored);
  }

  /** Follow the stream with this many samples in view, or with the usual number. */
  showLatest(span = null) {
    [this.following, this.#zoomed] = [true, span !== null];
    this.#place(Infinity, span ?? this.#usual);
  }

  /** Pause on exactly this range. */
  showRange(start, stop) {
    [this.following, this.#zoomed] = [false, true];
    this.#place(start, stop - start);
  }

  showChannels(top, count) {
    const kept = Math.min(Math.max(Math.round(count), FEWEST_CHANNELS), this.#channels);
    this.top = clamp(Math.round(top), 0, this.#channels - kept);
    this.bottom = this.top + kept;
    announce("view");
  }

  /** Multiply the number of channels. The one at `pivot`, a share of the height, stays put. */
  zoomDepth(factor, pivot = 0.5) {
    const count = this.bottom - this.top;
    const wanted = Math.max(Math[factor < 1 ? "floor" : "ceil"](count * factor), FEWEST_CHANNELS);
    this.showChannels(this.top + pivot * (count - wanted), wanted);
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
    return clamp(span, FEWEST_SAMPLES, Math.max(this.stored, this.#usual));
  }

  #place(start, span) {
    this.span = this.#allowed(span);
    const { start: oldest, stop: newest } = this.available;
    this.start = Math.max(oldest, Math.min(start, newest - this.span));
    announce("view");
  }
}

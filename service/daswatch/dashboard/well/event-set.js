// A bounded set of events, kept up to date from answers and from the live feed at once.

/** The order of the API's listing, reversed. */
function newestFirst(a, b) {
  return b.start_sample - a.start_sample || (a.id < b.id ? 1 : -1);
}

function strongestFirst(a, b) {
  return (b.severity_db ?? -1e9) - (a.severity_db ?? -1e9) || a.start_sample - b.start_sample;
}

/** As the API has it: an open event has no end yet. */
export function overlaps(event, start, stop) {
  return (
    event.start_sample < (stop ?? Infinity) && (event.open || event.stop_sample > (start ?? -1))
  );
}

export class EventSet {
  truncated = false; // the last in the order were left out
  partial = false; // history was away, so some are missing
  #events = new Map();
  #sorted = [];
  #early = null; // news that came while an answer was awaited
  #accepts = () => false;
  #limit = 0;
  #order = newestFirst;

  get all() {
    if (!this.#sorted) this.#prune();
    return this.#sorted;
  }

  /** Hold the events that `answer` promises, and from now on the news that `accepts` lets in. */
  async load(answer, accepts, limit, order = "desc") {
    const early = (this.#early = []);
    const page = await answer.finally(() => (this.#early = null));
    this.#events = new Map(page.events.map((event) => [event.id, event]));
    [this.#accepts, this.#limit, this.#sorted] = [accepts, limit, null];
    this.#order = order === "severity" ? strongestFirst : newestFirst;
    [this.truncated, this.partial] = [page.next !== null, page.partial];
    early.forEach((event) => this.hear(event));
  }

  /** Take an event from the live feed. True if the set changed. */
  hear(event) {
    this.#early?.push(event);
    // The feed may lag behind an answer, and an event never opens again.
    const known = this.#events.get(event.id);
    if (event.open && known?.open === false) return false;
    event = { ...event, review: known?.review ?? null }; // the feed does not know of reviews
    const wanted = this.#accepts(event);
    if (!wanted && !this.#events.delete(event.id)) return false;
    if (wanted) this.#events.set(event.id, event);
    this.#sorted = null;
    if (this.#events.size > 2 * this.#limit) this.#prune();
    return true;
  }

  #prune() {
    this.#sorted = [...this.#events.values()].sort(this.#order);
    for (const event of this.#sorted.splice(this.#limit)) {
      this.#events.delete(event.id);
      this.truncated = true;
    }
  }
}

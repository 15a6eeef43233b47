// Asking again and again: one request at a time, and none from a tab that is hidden.

import { ApiError } from "./api.js";

const RETRY_MS = 2000;
// However often a loop is woken, as during a drag, it rests this long between requests.
const LEAST_REST_MS = 80;

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function untilVisible() {
  while (document.hidden) {
    await new Promise((done) =>
      document.addEventListener("visibilitychange", done, { once: true }),
    );
  }
}

/** Repeat `step`, which gives the milliseconds to rest. Returns a function that ends a rest. */
export function poll(step) {
  let due = false;
  let endRest = () => {};

  async function loop() {
    for (;;) {
      await untilVisible();
      due = false;
      const rest = await step().catch((error) => {
        // The list of streams is what reports a lost connection.
        if (!(error instanceof ApiError || error.name === "AbortError")) reportError(error);
        return RETRY_MS;
      });
      await sleep(LEAST_REST_MS);
      if (due) continue;
      await new Promise((resolve) => {
        const timer = setTimeout(resolve, rest - LEAST_REST_MS);
        endRest = () => resolve(clearTimeout(timer));
      });
    }
  }

  // Not at once, so that every module has subscribed before the first answer.
  setTimeout(loop);
  return () => {
    due = true;
    endRest();
  };
}

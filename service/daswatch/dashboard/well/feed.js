// The stream's live feed of events. It is read with fetch, since EventSource cannot send a token.

import { request, streamPath } from "../shared/api.js";
import { poll } from "../shared/poll.js";
import { announce, isShowing, on, state } from "../shared/state.js";

const RECONNECT_MS = 1000;
// The service writes at least every five seconds.
const SILENCE_MS = 20_000;

let reading = new AbortController();

/** The fields of each message of a stream of server-sent events. */
async function* messages(response, onChunk) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    onChunk();
    const blocks = (rest + chunk.value).split("\n\n");
    rest = blocks.pop();
    for (const block of blocks) {
      yield Object.fromEntries(block.split("\n").map((line) => line.split(/: ?(.*)/s, 2)));
    }
  }
}

async function listen() {
  if (!isShowing("well")) return RECONNECT_MS;
  const { signal } = (reading = new AbortController());
  state.signal.onabort = () => reading.abort();
  let timer;
  const expectMore = () => {
    clearTimeout(timer);
    timer = setTimeout(() => reading.abort(), SILENCE_MS);
  };
  try {
    expectMore();
    const path = streamPath(state.stream.id, "/live");
    const response = await request("GET", path, { query: { only: "events" }, signal });
    // What came before the feed began is fetched afresh, so no place in it need be kept.
    announce("resync");
    for await (const { event, data } of messages(response, expectMore)) {
      if (signal.aborted) break;
      if (event === "event") announce("news", JSON.parse(data));
      if (event === "alarm") announce("answered");
      if (event === "missed") announce("resync");
    }
  } catch (error) {
    // A connection that breaks in the middle of a body raises a TypeError.
    if (!(error instanceof TypeError)) throw error;
  } finally {
    clearTimeout(timer);
  }
  return RECONNECT_MS;
}

const wake = poll(listen);

function restart() {
  reading.abort();
  wake();
}

on("opened page token", restart);
// A hidden tab gives up its connection: a browser allows only six to a host.
document.addEventListener("visibilitychange", restart);

// Creating a stream.

import { checkedName, get, send, streamPath } from "../shared/api.js";
import { byId, onSubmit } from "../shared/dom.js";
import { link } from "../shared/links.js";
import { state } from "../shared/state.js";
import { geometryOf } from "./geometry.js";

onSubmit(byId("new-form"), async () => {
  const id = checkedName(byId("new-name").value, "stream");
  // Putting a stream that exists would change its settings.
  if (await get(streamPath(id)).catch(() => null))
    throw new Error(`There is a stream “${id}” already.`);
  const stream = await send("PUT", streamPath(id), {
    channels: byId("new-channels").valueAsNumber,
    sample_rate: byId("new-rate").valueAsNumber,
    geometry: geometryOf(byId("new-first-depth"), byId("new-spacing")),
  });
  state.streams = [...state.streams, stream];
  byId("new-dialog").close();
  byId("new-form").reset();
  location.hash = link({ view: "setup", stream: id });
});

byId("stream-new").onclick = () => byId("new-dialog").showModal();

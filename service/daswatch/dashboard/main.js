// The dashboard. Each part attaches itself to the page, and they meet in state.js.

// What is fetched
import "./streams.js";
import "./loader.js";
import "./feed.js";
import "./outlined.js";

// The waterfall
import "./heading.js";
import "./toolbar.js";
import "./chart.js";
import "./gestures.js";
import "./readout.js";

// The panels
import "./event-table.js";
import "./evidence.js";
import "./label-form.js";
import "./labels.js";
import "./models.js";

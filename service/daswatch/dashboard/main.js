// The dashboard. Each part attaches itself to the page, and they meet in shared/state.js.

import "./shell/masthead.js";
import "./shell/streams.js";

import "./field/wells.js";
import "./alarms/current.js";
import "./alarms/log.js";
import "./rules/rules.js";

import "./well/feed.js";
import "./well/outlined.js";
import "./well/heading.js";
import "./well/toolbar.js";
import "./well/address.js";
import "./well/event-table.js";
import "./well/chosen.js";
import "./well/probes.js";
import "./chart/loader.js";
import "./chart/chart.js";
import "./chart/gestures.js";
import "./chart/readout.js";

import "./event/event.js";
import "./models/labels.js";
import "./models/models.js";
import "./setup/settings.js";
import "./setup/zones.js";
import "./setup/new-stream.js";

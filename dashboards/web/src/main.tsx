// The web UI. `agent/` talks to the agent, `pages/` has one folder or file per page, `parts/` what they share.

import "uplot/dist/uPlot.min.css";
import "./styles/theme.css";
import "./styles/layout.css";
import "./styles/parts.css";
import "./styles/pages.css";

import { render } from "preact";

import { follow } from "./agent/live";
import { App } from "./app";

void follow();
render(<App />, document.body);

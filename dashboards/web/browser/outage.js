// The agent hangs, and comes back. The arguments are its sign-in link and its process id.

import { shows, visit } from "./chromium.js";

const [link, id] = process.argv.slice(2);

await visit(link, async (page) => {
  await shows(page.getByRole("article", { name: "press/oil" }), "24.2 °C");
  await shows(page, "Acknowledged by setup");
  process.kill(Number(id), "SIGSTOP");
  await shows(page, "No connection to the agent");
  process.kill(Number(id), "SIGCONT");
  await page.getByText("No connection to the agent").waitFor({ state: "detached" });
});

// Takes a picture of every page, wide and narrow. The arguments are the demo's sign-in link and a folder.

import { visit } from "./chromium.js";

const [link, folder] = process.argv.slice(2);
const BEARING = "connector=press&device=bearing";
const PAGES = {
  overview: "",
  alarms: "alarms",
  "alarm-history": "alarms?tab=history",
  trends: "trends?signal=press/bearing/velocity&signal=pump/motor/velocity&signal=press/bearing/temperature&range=24h",
  maintenance: "maintenance",
  inspection: "inspection",
  tags: "tags",
  events: "events",
  audit: "events?tab=audit",
  device: `device?${BEARING}`,
  parameters: "device?connector=press&device=oil&tab=parameters",
  masters: "setup",
  "add-master": "setup?add=yes",
  rules: "setup?tab=alarms",
  "add-rule": "setup?tab=alarms&add=yes",
  "add-counter": "setup?tab=calculated&add=yes",
  "add-notification": "setup?tab=notifications&add=yes",
  iodds: "setup?tab=iodds",
  system: "system",
};
const SCREENS = {
  wide: { viewport: { width: 1440, height: 900 } },
  narrow: { viewport: { width: 600, height: 960 }, locale: "de-DE", colorScheme: "dark", hasTouch: true },
};

for (const [screen, options] of Object.entries(SCREENS)) {
  const steps = async (page) => {
    for (const [name, path] of Object.entries(PAGES)) {
      await page.goto(new URL(`/#/${path}`, link).href);
      await page.reload();
      await page.locator("h1").waitFor();
      await page.waitForTimeout(1200);
      await page.screenshot({ path: `${folder}/${name}-${screen}.png` });
    }
  };
  await visit(link, steps, options);
}

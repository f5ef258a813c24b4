// Prints how soon the overview shows its values. The argument is the agent's URL.

import { launch } from "./chromium.js";

const ROUNDS = 5;
const [browser, times] = [await launch(), []];
let script;
for (let round = 0; round < ROUNDS; round++) {
  // Each page has an empty cache.
  const page = await browser.newPage({ viewport: { width: 1440, height: 900 } });
  await page.goto(process.argv[2], { waitUntil: "commit" });
  await page.waitForFunction(() => document.querySelector(".tile .value"));
  // A timer after a frame runs once that frame is drawn and the page takes input.
  times.push(
    await page.evaluate(
      () => new Promise((done) => requestAnimationFrame(() => setTimeout(() => done(performance.now())))),
    ),
  );
  script = await page.evaluate(
    () => performance.getEntriesByType("resource").find(({ name }) => name.endsWith(".js")).encodedBodySize,
  );
  await page.close();
}
await browser.close();
times.sort((a, b) => a - b);
console.log(`compressed script: ${Math.round(script / 1000)} KB`);
console.log(
  `from the request to a drawn overview, median and worst: ${Math.round(times[ROUNDS >> 1])} ms, ${Math.round(times.at(-1))} ms`,
);

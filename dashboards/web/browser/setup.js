// From an empty agent to a value, a rule, a calculation and a publisher.

import assert from "node:assert/strict";

import { button, field, go, save, shows, visit } from "./chromium.js";

const [link, master, nobody, iodd, markup] = process.argv.slice(2);

await visit(link, async (page) => {
  await page.getByRole("link", { name: "Add the first master" }).click();
  await field(page, "Name").fill("press");
  await field(page, "Address").fill(nobody);
  await button(page, "Test the connection").click();
  await shows(page.getByRole("dialog").getByRole("alert"), nobody);
  await field(page, "Address").fill(master);
  await field(page, "Interval").fill("0,1 s");
  await button(page, "Test the connection").click();
  await shows(page.getByRole("dialog"), markup);
  await field(page, "Name of port 2").fill("oil");
  await save(page);
  await shows(page, "Connected");

  await go(page, "IODDs");
  await shows(page, `Missing for ${markup}`);
  await page.locator("input[type=file]").setInputFiles(iodd);
  await shows(page, "No device lacks its IODD");
  await go(page, "Overview");
  await shows(page.getByRole("article", { name: "press/oil" }), "24.2 °C");

  await go(page, "Set-up");
  await go(page, "Alarm rules");
  await button(page, "Add a rule").click();
  await field(page, "Name").fill("too/warm?");
  await field(page, "Signal").fill("press/oil/temperature");
  await field(page, "What it means, and what to do").fill(markup);
  await field(page, /^Alarm above/).fill("1,000");
  await button(page, "Save").click();
  await shows(page, "This could be 1000 or 1.");
  await field(page, /^Alarm above/).fill("20,5");
  await field(page, /^Alarm below/).fill("30");
  await button(page, "Save").click();
  await shows(page.getByRole("dialog").getByRole("alert"), /below|above/);
  assert.equal(await field(page, /^Alarm above/).inputValue(), "20,5");
  await field(page, /^Alarm below/).fill("");
  await save(page);

  await go(page, "Calculations");
  await button(page, "Add a calculation").click();
  await field(page, "Name").fill("twice");
  await field(page, "Signal a").fill("press/oil/temperature");
  await field(page, "Expression").fill("2 * (a");
  await button(page, "Save").click();
  await page.getByRole("dialog").getByRole("alert").waitFor();
  await field(page, "Expression").fill("2 * a");
  await save(page);
  await shows(page, "48.4");

  await go(page, "Publishers");
  await button(page, "Add a publisher").click();
  await field(page, "Name").fill("cloud");
  await field(page, "Address").fill(`mqtt://${nobody}`);
  await button(page, "Save and test").click();
  await shows(page.getByRole("dialog"), "Disconnected");
  await save(page);
  await button(page, "Remove cloud").click();
  await button(page.getByRole("dialog"), "Remove").click();
  await shows(page, "A publisher hands");

  await go(page, "Overview");
  await shows(page, "above 20.5 °C");
  await shows(page, markup);
  await button(page, "Acknowledge").click();
  await button(page.getByRole("dialog"), "Acknowledge").click();
  await shows(page, "Acknowledged by setup");
});

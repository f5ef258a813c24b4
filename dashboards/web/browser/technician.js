// A technician's round through the demo. The argument is its sign-in link.

import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";

import { button, field, go, shows, visit } from "./chromium.js";

async function downloaded(page, name) {
  const [file] = await Promise.all([page.waitForEvent("download"), button(page, name).click()]);
  return readFile(await file.path());
}

async function findAlarmAndSeeTrend(page) {
  assert.ok(!page.url().includes("token"));
  const alarm = page
    .getByRole("region", { name: "Active alarms" })
    .getByRole("listitem")
    .filter({ hasText: "press/bearing" });
  await shows(alarm, "above 4.5 mm/s");
  await page.getByRole("navigation", { name: "Plant" }).getByRole("link", { name: "Alarm Hydraulic press" }).waitFor();
  await alarm.getByRole("link", { name: "Trend" }).click();
  await shows(page, "mean, minimum and maximum of each");
  await shows(page.getByRole("region", { name: "Events in this time" }), "bearing-vibration");
  await page.getByLabel("Add a signal").fill("press/oil/temperature");
  await page.getByRole("img", { name: "press/oil · Temperature" }).waitFor();
  const rows = (await downloaded(page, "CSV")).toString().split("\r\n");
  assert.equal(rows.filter((row) => row.startsWith("time,")).length, 1);
  assert.ok(rows.filter((row) => row.includes(",press,oil,temperature,")).length > 4000);

  const chart = await page.locator(".u-over").first().boundingBox();
  await page.mouse.move(chart.x + 300, chart.y + 50);
  await page.mouse.down();
  await page.mouse.move(chart.x + 340, chart.y + 50, { steps: 4 });
  await page.mouse.up();
  await shows(page, "every sample");
  await page.reload();
  await shows(page, "every sample");
}

async function acknowledgeByKeyboard(page) {
  await go(page, /^Alarms/);
  const alarm = page.getByRole("listitem").filter({ hasText: "press/bearing" });
  await button(alarm, "Acknowledge").press("Enter");
  await field(page, "Comment").waitFor();
  await page.keyboard.type("<b>greased</b>\n");
  await shows(alarm, "Acknowledged by demo: <b>greased</b>");
  await button(alarm, "Shelve").click();
  await button(page.getByRole("dialog"), "Shelve").click();
  await shows(page.getByRole("region", { name: "Shelved" }), "Shelved until");
}

async function changeAndRestoreParameter(page) {
  await go(page, "Overview");
  await page.getByRole("link", { name: "press/bearing" }).first().click();
  await shows(page, "The device asks for maintenance");
  await shows(page, "Bearing wear");
  await go(page, "Overview");
  await button(page.getByRole("article", { name: "press/oil" }), "Pin Temperature to my cockpit").click();
  await page.getByRole("region", { name: "My cockpit" }).getByRole("link", { name: "press/oil" }).click();
  await go(page, "Parameters");
  const backup = await downloaded(page, "Back up");
  const point = page.getByLabel("Switch Point");
  await point.fill("999");
  await shows(page, "It takes -50 … 150.");
  await point.fill("55,5");
  await button(page, "Review changes (1)").click();
  assert.match(await page.getByRole("dialog").innerText(), /Switch Point\s+60\s°C\s+55.5\s°C/);
  await button(page, "Write to the device").click();
  await shows(page, "Written, and read back");
  assert.equal(await point.inputValue(), "55.5");

  const restore = (buffer) =>
    page.locator("input[type=file]").setInputFiles({ name: "oil.json", mimeType: "application/json", buffer });
  await restore(Buffer.from(backup.toString().replace("9001", "9002")));
  await shows(page, "another type of device");
  // As Notepad saves "Unicode".
  await restore(Buffer.from(`\ufeff${backup.toString().replaceAll("\n", "\r\n")}`, "utf16le"));
  await button(page, "Write to the device").click();
  await page.waitForFunction(() => document.querySelector("[aria-label='Switch Point']")?.value === "60");
  await go(page, "Overview");
  await go(page, "Events");
  await go(page, "Audit trail");
  await shows(page, "write_parameters");
}

async function lookAtPartsAndTags(page) {
  await go(page, "Inspection");
  await page.getByLabel("Search by code").fill("sn-000002");
  await page.waitForFunction(
    () => [...document.querySelectorAll(".results img")].map((image) => image.naturalWidth).join() === "320",
  );
  await go(page, "Tags");
  const code = await page.locator("a.code").first().innerText();
  await page.getByLabel("Search by code").fill("no such code");
  await shows(page, "Nothing was recorded that fits");
  await page.getByLabel("Search by code").fill(code);
  await shows(page.getByRole("table"), code);
  await go(page, "Maintenance");
  await button(page.getByRole("region", { name: "Clean and grease the die" }), "Mark as done").click();
  await button(page.getByRole("dialog"), "Mark as done").click();
  await shows(page, "Last done by demo");
}

await visit(process.argv[2], async (page) => {
  await findAlarmAndSeeTrend(page);
  await acknowledgeByKeyboard(page);
  await changeAndRestoreParameter(page);
  await lookAtPartsAndTags(page);
  await button(page, "English / Deutsch").click();
  await go(page, "Übersicht");
  await shows(page.getByRole("article", { name: "pump/motor" }), /^1,\d+ mm\/s$/);
});

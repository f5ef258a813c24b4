// Opens the UI in the Chromium on the PATH, and fails on anything that the page must never do.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";

/** Generous, since it counts only when a test fails. */
const PATIENCE_MS = 90_000;

export async function launch() {
  const places = process.env.PATH.split(delimiter).flatMap((dir) =>
    ["chromium", "chromium-browser"].map((name) => join(dir, name)),
  );
  const executablePath = process.env.CHROMIUM ?? places.find(existsSync);
  assert.ok(executablePath, "chromium is not on the PATH; tests/run installs it");
  const args = [
    "--disable-gpu",
    "--disable-quic",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
  ];
  return chromium.launch({ executablePath, args, timeout: PATIENCE_MS });
}

export async function visit(url, steps, options = {}) {
  const [browser, faults] = [await launch(), []];
  const page = await browser.newPage({ viewport: { width: 1440, height: 900 }, locale: "en-GB", ...options });
  page.setDefaultTimeout(PATIENCE_MS);
  page.on("pageerror", (error) => faults.push(error.stack));
  page.on("dialog", () => faults.push("text was run as script"));
  page.on("console", (message) => /Content.Security.Policy/i.test(message.text()) && faults.push(message.text()));
  page.on("request", (request) => new URL(request.url()).origin !== new URL(url).origin && faults.push(request.url()));
  try {
    await page.goto(url);
    await steps(page);
  } catch (error) {
    console.error(faults, await page.locator("body").innerText());
    throw error;
  } finally {
    await browser.close();
  }
  assert.deepEqual(faults, []);
}

export function button(within, name) {
  return within.getByRole("button", { name, exact: typeof name === "string" });
}

export function field(page, name) {
  return page.getByRole("dialog").getByLabel(name, { exact: typeof name === "string" });
}

export function shows(within, text) {
  return within.getByText(text).first().waitFor();
}

export function go(page, name) {
  return page.locator("nav").getByRole("link", { name }).first().click();
}

export async function save(page) {
  await button(page, "Save").click();
  await page.getByRole("dialog").waitFor({ state: "detached" });
}

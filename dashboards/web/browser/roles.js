// What each role is offered. The argument is the URL of an agent that lets nobody in without a token.

import assert from "node:assert/strict";

import { button, go, shows, visit } from "./chromium.js";

async function signIn(page, token) {
  await page.getByLabel("Token").fill(token);
  await button(page, "Sign in").click();
}

await visit(process.argv[2], async (page) => {
  await signIn(page, "wrong");
  await shows(page, "This token is not valid");
  await signIn(page, "guest-token");
  await shows(page, "above 20 °C");
  assert.equal(await button(page, "Acknowledge").count(), 0);
  await go(page, "Set-up");
  await shows(page, "Config file");
  assert.equal(await button(page, "Add a master").count(), 0);

  await button(page, "Sign out").click();
  await signIn(page, "admin-token");
  await button(page, "Add a master").waitFor();
  assert.equal(await button(page, "Edit press").count(), 0);
  await go(page, "Overview");
  await button(page, "Acknowledge").waitFor();
  await page.getByRole("link", { name: "press/oil" }).first().click();
  await go(page, "Parameters");
  await shows(page, "the config file does not allow writes");
  await shows(page, "60 °C");
  assert.equal(await page.getByRole("textbox").count(), 0);
});

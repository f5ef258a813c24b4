// The page and its state live in the URL's fragment, so that every view can be shared as a link.

import { signal } from "@preact/signals";

import { token } from "./agent/api";

export interface Address {
  page: string;
  params: URLSearchParams;
}

export type Params = Record<string, string | string[] | undefined>;

function read(): Address {
  const signIn = /^#token=(.+)$/.exec(location.hash)?.[1];
  if (signIn) {
    token.value = signIn;
    // The token must not stay in the address bar or the browser's history.
    history.replaceState(null, "", "#/");
  }
  const [, page = "", search] = /^#\/([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  return { page, params: new URLSearchParams(search) };
}

export const address = signal(read());
addEventListener("hashchange", () => (address.value = read()));

export function link(page: string, params: Params = {}): string {
  const pairs = Object.entries(params).flatMap(([name, all]) => [all ?? []].flat().map((value) => [name, value]));
  const search = new URLSearchParams(pairs.filter(([, value]) => value)).toString();
  return `#/${page}${search && "?"}${search.replaceAll("%2F", "/")}`;
}

export function param(name: string): string {
  return address.value.params.get(name) ?? "";
}

/** The link to this page with some parameters changed. */
export function linkWith(changes: Params): string {
  const { page, params } = address.value;
  return link(page, {
    ...Object.fromEntries([...params.keys()].map((name) => [name, params.getAll(name)])),
    ...changes,
  });
}

/** What is typed replaces the entry in the browser's history; anything else can be undone with its back button. */
export function setParams(changes: Params, isTyped = false): void {
  history[isTyped ? "replaceState" : "pushState"](null, "", linkWith(changes));
  address.value = read();
}

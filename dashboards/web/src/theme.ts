// Light or dark. The colours themselves are in styles/theme.css.

import { stored } from "./stored";

export const theme = stored("theme", matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
theme.subscribe((name) => (document.documentElement.dataset.theme = name));

/** For a canvas, which cannot use the style sheet's variables. */
export function colour(name: string): string {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

// English is written in place. The type of `t` makes sure that each text has its German.

import { stored } from "../stored";
import { german } from "./german";

export type Text = keyof typeof german;

export const language = stored<"en" | "de">("language", navigator.language.startsWith("de") ? "de" : "en");
language.subscribe((code) => (document.documentElement.lang = code));

/** `{0}` and so on stand for the values. */
export function t(text: Text, ...values: (string | number)[]): string {
  const pattern = language.value === "de" ? german[text] : text;
  return pattern.replace(/\{(\d)\}/g, (_, place: string) => String(values[Number(place)]));
}

/** The text for a word of the API. One that the table lacks is shown as it is. */
export function word(table: Record<string, Text>, key: string): string {
  const text = Object.hasOwn(table, key) ? table[key] : undefined;
  return text ? t(text) : key;
}

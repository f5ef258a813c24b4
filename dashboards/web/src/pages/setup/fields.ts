// The fields of a settings form, and the way between what is typed and what the config takes.

import { ApiError } from "../../agent/api";
import type { Settings } from "../../agent/types";
import { formatNumber, parseNumber } from "../../text/format";
import { t } from "../../text/translate";
import { plain } from "../../text/words";

export type FieldKind =
  "text" | "secret" | "number" | "duration" | "choice" | "switch" | "list" | "signal" | "device" | "inputs" | "table";

export interface Field {
  key: string;
  label: string;
  kind: FieldKind;
  hint?: string;
  example?: string;
  /** Values and their texts. */
  options?: [string, string][];
  /** It stands under "More settings". */
  isExtra?: boolean;
  /** It shares its row with the next. */
  isHalf?: boolean;
}

/** What is typed, by key. `inputs` and `table` have one `name = value` on each line. */
export type Draft = Record<string, string>;

export function toText(kind: FieldKind, value: unknown): string {
  if (typeof value === "number" && kind === "number") return formatNumber(value);
  if (Array.isArray(value)) return value.map(plain).join(", ");
  if (typeof value === "object" && value !== null)
    return Object.entries(value)
      .map(([name, one]) => `${name} = ${plain(one)}`)
      .join("\n");
  return plain(value);
}

export function pairsOf(text: string): [string, string][] {
  return text
    .split("\n")
    .filter((line) => line.trim())
    .map((line) => {
      const [name = "", ...value] = line.split("=");
      return [name.trim(), value.join("=").trim()];
    });
}

function toValue(kind: FieldKind, text: string): unknown {
  switch (kind) {
    case "secret":
      return text;
    case "number":
      return parseNumber(text);
    case "duration":
      return text.trim().replace(/^[\d.,]+/, (number) => String(parseNumber(number)));
    case "switch":
      return text === "true";
    case "list":
      return text
        .split(/[,;]/)
        .map((item) => item.trim())
        .filter(Boolean);
    case "inputs":
    case "table": {
      const pairs = pairsOf(text).filter(([, value]) => value);
      if (new Set(pairs.map(([name]) => name)).size < pairs.length) throw new Error(t("A name stands twice."));
      return Object.fromEntries(pairs);
    }
    default:
      return text.trim();
  }
}

/** Fields that are empty are left out, and those that were not touched stay exactly as they were. */
export function toSettings(fields: Field[], draft: Draft, before: Settings): Settings {
  const entries = fields.flatMap(({ key, kind }): [string, unknown][] => {
    const text = draft[key];
    if (text === undefined) return key in before ? [[key, before[key]]] : [];
    try {
      return text.trim() ? [[key, toValue(kind, text)]] : [];
    } catch (error) {
      throw new ApiError((error as Error).message, 0, key);
    }
  });
  return Object.fromEntries(entries);
}

export interface Schema {
  type?: string | string[];
  format?: string;
  description?: string;
  default?: unknown;
  const?: string;
  enum?: (string | null)[];
  anyOf?: Schema[];
  oneOf?: Schema[];
}

export interface TypeSchema {
  description: string | null;
  properties: Record<string, Schema>;
}

function alternatives(schema: Schema): Schema[] {
  return [schema, ...[...(schema.anyOf ?? []), ...(schema.oneOf ?? [])].flatMap(alternatives)];
}

/** The field for a key of the config reference. There is none for what only the config file may set. */
export function fieldOf(key: string, schema: Schema): Field | undefined {
  const all = alternatives(schema);
  const has = (name: string) => all.some((one) => one.format === name || [one.type].flat().includes(name));
  if (has("path") || /^(allow_writes|role|.*_file|.*_dir)$/.test(key)) return undefined;
  const choices = all.flatMap((one) => one.enum ?? one.const ?? []).filter((choice) => choice !== null);
  const kinds: [boolean, FieldKind][] = [
    [choices.length > 0, "choice"],
    [has("secret"), "secret"],
    [has("duration"), "duration"],
    [has("boolean"), "switch"],
    [has("array"), "list"],
    [has("integer") || has("number"), "number"],
    [has("object"), "table"],
  ];
  const kind = kinds.find(([fits]) => fits)?.[1] ?? "text";
  const [hint, example] = [schema.description?.replaceAll("`", ""), toText(kind, schema.default)];
  return { key, label: key, kind, hint, example, options: choices.map((choice) => [choice, choice]), isExtra: true };
}

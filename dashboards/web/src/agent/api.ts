// Requests to the agent, with the user's token.

import { stored } from "../stored";
import { t } from "../text/translate";
import type { DeviceKey } from "./types";

const TIMEOUT_MS = 45_000;

export const token = stored<string | null>("token", null);

export class ApiError extends Error {
  constructor(
    message: string,
    readonly status: number,
    /** The key of a setting that is at fault. */
    readonly key?: string,
  ) {
    super(message);
  }
}

export type Query = Record<string, string | number | undefined>;

/** A route under `/api/v1`. Each part is escaped, since names come from users and devices. */
export function route(parts: string[], query: Query = {}): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== "");
  const search = new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
  return `api/v1/${parts.map(encodeURIComponent).join("/")}${search && "?"}${search}`;
}

export async function request(path: string, init: RequestInit = {}, bearer = token.peek()): Promise<Response> {
  const headers: HeadersInit = bearer ? { authorization: `Bearer ${bearer}` } : {};
  const response = await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS), ...init, headers }).catch(() => {
    const isRead = init.method === undefined;
    throw new ApiError(
      t(isRead ? "The agent does not answer." : "The agent did not answer. The outcome is unknown."),
      0,
    );
  });
  if (response.ok) return response;
  const { error } = (await response.json().catch(() => ({}))) as { error?: { message: string; key?: string } };
  throw new ApiError(error?.message ?? response.statusText, response.status, error?.key);
}

export async function get<T>(parts: string[], query?: Query): Promise<T> {
  return (await (await request(route(parts, query))).json()) as T;
}

export async function send<T>(method: "POST" | "PUT" | "DELETE", parts: string[], body: object = {}): Promise<T> {
  const response = await request(route(parts), { method, body: body instanceof Blob ? body : JSON.stringify(body) });
  return (await response.json()) as T;
}

export function command<T>({ connector, device }: DeviceKey, name: string, args: object = {}): Promise<T> {
  return send("POST", ["devices", connector, device, "commands"], { command: name, ...args });
}

export function download(name: string, content: Blob): void {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(content), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), TIMEOUT_MS);
}

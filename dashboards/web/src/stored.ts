// What the browser remembers between visits.

import { type Signal, signal } from "@preact/signals";

export function stored<T>(name: string, initial: T): Signal<T> {
  const [key, state] = [`fieldtap.${name}`, signal(initial)];
  try {
    state.value = JSON.parse(localStorage.getItem(key) ?? "") as T;
  } catch {
    // Nothing is stored yet, or the browser forbids it.
  }
  const loaded = state.peek();
  let hasChanged = false;
  state.subscribe((value) => {
    hasChanged ||= value !== loaded;
    try {
      if (hasChanged) localStorage.setItem(key, JSON.stringify(value));
    } catch {
      // It then lasts as long as the page.
    }
  });
  return state;
}

// Loading and acting, with their waiting and their errors.

import { useEffect, useRef, useState } from "preact/hooks";

export interface Loaded<T> {
  data?: T;
  error?: Error;
  busy: boolean;
  reload: () => void;
}

function asError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown));
}

/**
 * Loads again when `subject` changes, and shows nothing of the old subject meanwhile. A change of `version` refreshes
 * in place, and never while a load is under way, so that a slow agent is not flooded.
 */
export function useLoad<T>(load: () => Promise<T>, subject: string, version?: unknown): Loaded<T> {
  const [result, setResult] = useState<{ subject?: string; wish?: string; data?: T; error?: Error }>({});
  const [round, setRound] = useState(0);
  const running = useRef<{ subject: string } | null>(null);
  const wish = JSON.stringify([subject, version, round]);
  useEffect(() => {
    if (result.wish === wish || running.current?.subject === subject) return;
    const run = { subject };
    running.current = run;
    const finish = (outcome: { data?: T; error?: Error }) => {
      if (running.current !== run) return;
      running.current = null;
      setResult((old) => ({ data: old.subject === subject ? old.data : undefined, subject, wish, ...outcome }));
    };
    load().then(
      (data) => finish({ data }),
      (error: unknown) => finish({ error: asError(error) }),
    );
  }, [wish, result]);
  const current = result.subject === subject ? result : {};
  return { ...current, busy: result.wish !== wish, reload: () => setRound((round) => round + 1) };
}

export interface Action {
  busy: boolean;
  error?: Error;
  run: (work: () => Promise<unknown>) => void;
}

export function useAction(): Action {
  const [state, setState] = useState<{ busy: boolean; error?: Error }>({ busy: false });
  const run = (work: () => Promise<unknown>) => {
    if (state.busy) return;
    setState({ busy: true });
    work().then(
      () => setState({ busy: false }),
      (error: unknown) => setState({ busy: false, error: asError(error) }),
    );
  };
  return { ...state, run };
}

/** Counts up at this interval while the page is in view. */
export function useTick(intervalMs: number): number {
  const [tick, setTick] = useState(0);
  useEffect(() => {
    const timer = setInterval(() => !document.hidden && setTick((tick) => tick + 1), intervalMs);
    return () => clearInterval(timer);
  }, [intervalMs]);
  return tick;
}

/** A ref, and whether its element is on or near the screen. */
export function useInView<E extends Element>(): [{ current: E | null }, boolean] {
  const [element, [isInView, setInView]] = [useRef<E | null>(null), useState(false)];
  useEffect(() => {
    const observer = new IntersectionObserver((all) => setInView(all.at(-1)?.isIntersecting ?? false));
    if (element.current) observer.observe(element.current);
    return () => observer.disconnect();
  }, []);
  return [element, isInView];
}

// Modal dialogs. The browser keeps the focus within them, and closes them on Escape.

import { X } from "lucide-preact";
import type { JSX } from "preact";
import { useId, useLayoutEffect, useRef, useState } from "preact/hooks";

import { useAction } from "../hooks";
import { t } from "../text/translate";
import { Button, type Children, Failure } from "./basics";

interface DialogProps extends Children {
  title: string;
  onClose: () => void;
}

export function Dialog({ title, onClose, children }: DialogProps): JSX.Element {
  const [dialog, id] = [useRef<HTMLDialogElement>(null), useId()];
  useLayoutEffect(() => {
    const element = dialog.current;
    element?.showModal();
    element?.querySelector<HTMLElement>("input:not([readonly]), select")?.focus();
    // Closing gives the focus back to the button that opened it.
    return () => element?.close();
  }, []);
  return (
    <dialog ref={dialog} aria-labelledby={id} onClose={onClose}>
      <header>
        <h2 id={id}>{title}</h2>
        <Button icon={X} label={t("Close")} quiet onClick={onClose} />
      </header>
      {children}
    </dialog>
  );
}

export function Form({ onSubmit, children }: { onSubmit: () => void } & Children): JSX.Element {
  const submit = (event: Event) => {
    event.preventDefault();
    onSubmit();
  };
  return <form onSubmit={submit}>{children}</form>;
}

interface ConfirmProps extends DialogProps {
  /** The text of the button. */
  deed: string;
  withComment?: boolean;
  act: (comment: string) => Promise<unknown>;
}

/** Asks first, and stays open with the reason if the deed fails. */
export function Confirm({ deed, withComment, act, children, ...dialog }: ConfirmProps): JSX.Element {
  const [action, [comment, setComment]] = [useAction(), useState("")];
  return (
    <Dialog {...dialog}>
      <Form onSubmit={() => action.run(() => act(comment).then(dialog.onClose))}>
        {children}
        {withComment && (
          <label class="field">
            <span>{t("Comment")}</span>
            <input value={comment} maxLength={500} onInput={(event) => setComment(event.currentTarget.value)} />
          </label>
        )}
        <Failure error={action.error} />
        <footer>
          <Button onClick={dialog.onClose}>{t("Cancel")}</Button>
          <Button primary disabled={action.busy}>
            {deed}
          </Button>
        </footer>
      </Form>
    </Dialog>
  );
}

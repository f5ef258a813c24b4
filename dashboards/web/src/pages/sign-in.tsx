// Signing in with a token.

import type { JSX } from "preact";
import { useState } from "preact/hooks";

import { ApiError, request, route, token } from "../agent/api";
import { useAction } from "../hooks";
import { Button, Failure } from "../parts/basics";
import { Form } from "../parts/dialog";
import { t } from "../text/translate";

export function SignIn({ onDone }: { onDone?: () => void }): JSX.Element {
  const [action, [typed, setTyped]] = [useAction(), useState("")];
  const signIn = async () => {
    // A whole sign-in link may be pasted.
    const candidate = typed.trim().replace(/^.*#token=/, "");
    await request(route(["system"]), {}, candidate).catch((error: unknown) => {
      throw error instanceof ApiError && error.status === 401 ? new Error(t("This token is not valid.")) : error;
    });
    token.value = candidate;
    onDone?.();
  };
  return (
    <Form onSubmit={() => action.run(signIn)}>
      <label class="field">
        <span>{t("Token")}</span>
        <input
          type="password"
          required
          autocomplete="current-password"
          value={typed}
          onInput={(event) => setTyped(event.currentTarget.value)}
        />
      </label>
      <p class="muted">{t("The command “fieldtap token NAME” on the edge PC makes one.")}</p>
      <Failure error={action.error} />
      <footer>
        <Button primary disabled={action.busy}>
          {t("Sign in")}
        </Button>
      </footer>
    </Form>
  );
}

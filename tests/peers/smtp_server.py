"""An aiosmtpd server on loopback that prints each mail as JSON, as Python's own parser reads it.

Arguments: PORT, plain | starttls | tls, the one AUTH mechanism to offer, and the certificate and its key.
"""

import email
import email.policy
import json
import ssl
import sys
import threading

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import SMTP, AuthResult, Envelope, LoginPassword, Session


class Handler:
    async def handle_RCPT(self, _server: SMTP, _session: Session, envelope: Envelope, address: str, _: list) -> str:
        if address.startswith("gone@"):
            return "550 no such mailbox"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server: SMTP, session: Session, envelope: Envelope) -> str:
        mail = email.message_from_bytes(envelope.content, policy=email.policy.strict)
        seen = {
            "to": envelope.rcpt_tos,
            "tls": server.transport.get_extra_info("ssl_object") is not None,
            "signed_in": bool(session.authenticated),
            "headers": {name.lower(): str(value) for name, value in mail.items()},
            "type": mail.get_content_type(),
            "text": mail.get_content(),
        }
        print("mail", json.dumps(seen), flush=True)
        return "250 OK"


def authenticate(_server: SMTP, _session: Session, _envelope: Envelope, _way: str, given: LoginPassword) -> AuthResult:
    return AuthResult(success=given == (b"edge", "pässword".encode()), handled=False)


def main() -> None:
    port, security, mechanism, certificate, key = sys.argv[1:]
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(certificate, key)
    Controller(
        Handler(),
        hostname="127.0.0.1",
        port=int(port),
        ready_timeout=30,
        server_hostname="localhost",
        ssl_context=context if security == "tls" else None,
        tls_context=context if security == "starttls" else None,
        authenticator=authenticate,
        auth_require_tls=security != "tls",
        auth_exclude_mechanism={"PLAIN", "LOGIN"} - {mechanism},
    ).start()
    print("listens on", port, flush=True)
    threading.Event().wait()


main()

"""Runs a binary in a folder, and asks it."""

import json
import re
import socket
import subprocess
import time
import urllib.error
import urllib.request
from contextlib import contextmanager


def eventually(what, ask):
    deadline = time.monotonic() + 40
    while not (answer := ask()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.05)
    return answer


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def running(folder, *command):
    """Gives the process and a reader of its output. It is killed at the end."""
    log = folder / f"{time.monotonic_ns()}.log"
    with log.open("w") as output, subprocess.Popen(command, cwd=folder, stdout=output, stderr=output) as process:
        try:
            yield process, log.read_text
        finally:
            process.kill()


def token_in(output):
    return eventually("a token", lambda: re.search(r"#token=(\S+)\s", output()))[1]


class Agent:
    def __init__(self, process, output, token):
        self.process, self.output, self.token = process, output, token
        self.url = eventually("the agent", lambda: re.search(r"(?:listens on|plant at) (http\S+)\s", output()))[1]

    def bytes(self, path, body=None, method=None):
        data = json.dumps(body).encode() if isinstance(body, dict) else body
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
        request = urllib.request.Request(self.url + path, data, headers, method=method)
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=40) as answer:
                return answer.read()
        except urllib.error.HTTPError as error:
            assert data is None, f"{path}: {error.read()}"
            return b"{}"

    def json(self, path):
        return json.loads(self.bytes(path))

    def stop(self):
        self.process.terminate()
        assert self.process.wait(40) == 0, self.output()


@contextmanager
def agent(binary, folder, config):
    """It is asked with the token of its first start, which only its stored settings can make valid."""
    (folder / "fieldtap.toml").write_text(f"agent.name = 'edge'\nhttp.listen = '127.0.0.1:0'\n{config}")
    with running(folder, binary, "run") as (process, output):
        token = folder / "token"
        if not token.exists():
            token.write_text(token_in(output))
        yield Agent(process, output, token.read_text())

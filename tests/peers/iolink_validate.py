"""Checks logged answers against the OpenAPI description of the JSON Integration for IO-Link.

It prints each answer that does not fit, and how many of the operations were called.
"""

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from openapi_schema_validator import OAS30Validator

NUMBERS = {"index", "subindex"}
NAMES = {"parameterName", "subParameterName"}


def fits(template: str, path: str) -> bool:
    def pattern(name: re.Match[str]) -> str:
        if name[1] in NUMBERS:
            return r"\d+"
        return r"\D[^/]*" if name[1] in NAMES else "[^/]+"

    return re.fullmatch(re.sub(r"{(\w+)}", pattern, template), path) is not None


def faults(
    description: dict[str, Any], operation: dict[str, Any], call: dict[str, Any]
) -> Iterator[str]:
    responses = {str(status): body for status, body in operation["responses"].items()}
    response = responses.get(str(call["status"]))
    if response is None:
        yield "this status is not described"
        return
    if "$ref" in response:
        response = description["components"]["responses"][
            response["$ref"].split("/")[-1]
        ]
    if "content" not in response:
        if call["answer"]:
            yield "no body is described"
    elif call["type"] not in response["content"]:
        yield "this content type is not described"
    elif call["type"] == "application/json":
        schema = response["content"][call["type"]]["schema"]
        validator = OAS30Validator({**schema, "components": description["components"]})
        yield from (error.message for error in validator.iter_errors(call["answer"]))


def main() -> None:
    description = yaml.safe_load(Path(sys.argv[1]).read_text())
    operations = {
        (method.upper(), template): operation
        for template, methods in description["paths"].items()
        for method, operation in methods.items()
        if method != "parameters"
    }
    called = set()
    for call in json.loads(Path(sys.argv[2]).read_text()):
        path = call["path"].split("?")[0]
        found = [k for k in operations if k[0] == call["method"] and fits(k[1], path)]
        if not found and call["status"] != 404:
            print(call, "is no operation")
        for key in found:
            called.add(key)
            for fault in faults(description, operations[key], call):
                print(call, fault)
    print(len(called), "of", len(operations), "operations")


main()

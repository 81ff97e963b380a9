"""HTTP requests and responses, over WSGI."""

import json
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any
from urllib.parse import parse_qsl


class Request:
    def __init__(self, environ: Mapping[str, Any]) -> None:
        self.method: str = environ["REQUEST_METHOD"]
        self.path: str = environ["PATH_INFO"].encode("latin-1").decode(errors="replace")  # as WSGI has it
        self.query = dict(parse_qsl(environ.get("QUERY_STRING", ""), keep_blank_values=True))
        self._environ = environ

    def header(self, name: str) -> str:
        return self._environ.get(f"HTTP_{name.upper().replace('-', '_')}", "")

    def cookie(self, name: str) -> str:
        # SimpleCookie gives up at any odd cookie that another server on this host has set.
        pairs = (pair.strip().partition("=") for pair in self.header("Cookie").split(";"))
        return next((value for key, _, value in pairs if key == name), "")

    def whole_number(self, name: str, default: int | None = None) -> int:
        return _whole_number(name, self.query.get(name, str(default)))

    def whole_numbers(self, name: str) -> set[int]:
        return {_whole_number(name, text) for text in self.query.get(name, "").split(",") if text}

    def json_object(self) -> dict[str, Any]:
        """The type is insisted on, since a form on another site can't send it."""
        if self._environ.get("CONTENT_TYPE", "").partition(";")[0].strip().lower() != "application/json":
            raise Refusal(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "the body must be application/json")
        try:
            body = json.loads(self._environ["wsgi.input"].read())
        except (ValueError, RecursionError):
            body = None
        if not isinstance(body, dict):
            raise Refusal(HTTPStatus.BAD_REQUEST, "the body must be a JSON object")
        return body


@dataclass(frozen=True)
class Response:
    body: bytes = b""
    type: str = "text/plain; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK
    headers: Mapping[str, str] = field(default_factory=dict)


class Refusal(Exception):
    """Ends a request with an error status and a line that says why."""

    def __init__(self, status: HTTPStatus, reason: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(reason)
        self.response = Response(f"{reason}\n".encode(), status=status, headers=headers or {})


def _whole_number(name: str, text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 16):
        raise Refusal(HTTPStatus.BAD_REQUEST, f"{name} must be a whole number")
    return int(text)


def as_json(value: object, status: HTTPStatus = HTTPStatus.OK) -> Response:
    return Response(json.dumps(value, separators=(",", ":")).encode(), "application/json", status)


def as_form(parts: Mapping[str, bytes]) -> Response:
    """Several files in one response, which a browser takes apart with `formData()`."""
    boundary, chunks = secrets.token_hex(16), []
    for name, content in parts.items():
        heading = f'--{boundary}\r\nContent-Disposition: form-data; name="{name}"; filename="{name}"\r\n\r\n'
        chunks += [heading.encode(), content, b"\r\n"]
    return Response(
        b"".join([*chunks, f"--{boundary}--\r\n".encode()]), f"multipart/form-data; boundary={boundary}"
    )

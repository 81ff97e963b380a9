"""What each address answers. All are public but those under `/page/`, which belong to the page."""

import dataclasses
import re
from collections.abc import Callable
from http import HTTPStatus
from pathlib import Path
from typing import Any

from streamvr.graph.preview import Size
from streamvr.monitor.access import Access
from streamvr.monitor.messages import Refusal, Request, Response, as_json
from streamvr.monitor.watch import Watch

_PAGE = Path(__file__).with_name("page")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_NEEDED_TO_SIGN_IN = ("/page/style.css", "/page/icon.svg", "/page/sign-in.js", "/page/common.js")
_STILL = re.compile(r"/cameras/(.+)\.jpg", re.DOTALL)
_NOTHING = Response(status=HTTPStatus.NO_CONTENT)
_SAFETY = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; form-action 'self'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


class Routes:
    """A WSGI application."""

    def __init__(self, watch: Watch, access: Access) -> None:
        self._watch, self._access = watch, access
        self._files = {f"/page/{path.name}": path for path in _PAGE.iterdir() if path.suffix in _TYPES}
        self._files["/"] = _PAGE / "index.html"
        self._routes: dict[str, tuple[str, Callable[[Request], Response]]] = {
            **dict.fromkeys(self._files, ("GET", lambda request: _file(self._files[request.path]))),
            "/metrics": ("GET", lambda request: watch.metrics()),
            "/healthz": ("GET", self._health),
            "/cameras/NAME.jpg": ("GET", self._still),
            "/page/state": ("GET", self._state),
            "/page/picture": ("GET", self._picture),
            "/page/strength": ("POST", self._strength),
        }

    def __call__(self, environ: dict[str, Any], start_response: Callable[..., object]) -> list[bytes]:
        request = Request(environ)
        try:
            response = self._answer(request)
        except Refusal as refusal:
            response = refusal.response
        headers = {**_SAFETY, **response.headers, "Content-Type": response.type}
        if response.body:
            headers["Content-Length"] = str(len(response.body))
        start_response(f"{response.status.value} {response.status.phrase}", list(headers.items()))
        return [] if request.method == "HEAD" else [response.body]

    def _answer(self, request: Request) -> Response:
        access, still = self._access, _STILL.fullmatch(request.path)
        access.check_site(request, linkable=request.path == "/" or bool(still))
        if request.path == "/" and (answer := self._sign_in(request)):
            return answer
        # What fetches a picture for home automation can seldom send a header.
        by_link = still and access.is_token(request.query.get("token"))
        if not (access.admits(request) or by_link or request.path in _NEEDED_TO_SIGN_IN):
            raise _no_token()
        route = self._routes.get("/cameras/NAME.jpg" if still else request.path)
        if not route:
            raise Refusal(
                HTTPStatus.NOT_FOUND, "the monitor serves /, /metrics, /healthz and /cameras/NAME.jpg"
            )
        method, handler = route
        if method != {"HEAD": "GET"}.get(request.method, request.method):
            raise Refusal(HTTPStatus.METHOD_NOT_ALLOWED, f"this takes {method}", {"Allow": method})
        return handler(request)

    def _sign_in(self, request: Request) -> Response | None:
        """Trades the token, from the form or from a link, for a cookie. None for one who may see the page."""
        access = self._access
        if request.method == "POST":
            if not access.is_token(request.json_object().get("token")):
                raise _no_token()
            return dataclasses.replace(_NOTHING, headers=access.cookie())
        if access.is_token(request.query.get("token")):
            return Response(status=HTTPStatus.SEE_OTHER, headers={"Location": "./", **access.cookie()})
        if access.admits(request):
            return None
        form = _file(_PAGE / "sign-in.html")
        return dataclasses.replace(_no_token().response, body=form.body, type=form.type)

    def _still(self, request: Request) -> Response:
        return self._watch.still(request.path.removeprefix("/cameras/").removesuffix(".jpg"))

    def _health(self, request: Request) -> Response:
        health = self._watch.health()
        return as_json(health, HTTPStatus.OK if health["healthy"] else HTTPStatus.SERVICE_UNAVAILABLE)

    def _state(self, request: Request) -> Response:
        described = self._watch.state(request.whole_number("seen", 0))
        if "nodes" in request.query:  # five minutes of every camera's readings would be megabytes
            plotted = request.whole_numbers("nodes")
            for sample in described["samples"]:
                readings = enumerate(sample["readings"])
                sample["readings"] = {place: reading for place, reading in readings if place in plotted}
        return as_json(described)

    def _picture(self, request: Request) -> Response:
        size: Size = "small" if "small" in request.query else "sharp" if "sharp" in request.query else "usual"
        before, after = request.whole_number("before"), request.whole_number("after")
        seen = request.whole_number("seen", 0)
        return self._watch.picture(before, after, size, "mosquito" in request.query, seen) or _NOTHING

    def _strength(self, request: Request) -> Response:
        body = request.json_object()
        self._watch.set_strength(body.get("node"), body.get("name"), body.get("strength"))
        return _NOTHING


def _no_token() -> Refusal:
    return Refusal(HTTPStatus.UNAUTHORIZED, "the token is needed", {"WWW-Authenticate": "Bearer"})


def _file(path: Path) -> Response:
    return Response(path.read_bytes(), f"{_TYPES[path.suffix]}; charset=utf-8")

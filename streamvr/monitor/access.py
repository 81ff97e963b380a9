"""Who is answered: this machine or the holder of the token, and never another web page."""

import hashlib
import hmac
import os
import re
import secrets
from http import HTTPStatus

from streamvr.errors import UsageError
from streamvr.monitor.address import is_loopback
from streamvr.monitor.messages import Refusal, Request

TOKEN_VARIABLE = "STREAMVR_MONITOR_TOKEN"
_HOST = re.compile(r"(?:\[([^\]]+)\]|([^:]+))(?::\d+)?")


def secret_for(variable: str, bound_to: str) -> tuple[str | None, str | None]:
    """What a server on this address demands, if anything; and the same again if it had to be made up."""
    chosen = os.environ.get(variable, "").strip()
    if chosen and not re.fullmatch(r"[!-~]{8,}", chosen):
        raise UsageError(f"{variable} must be 8 or more ASCII letters, digits or signs")
    generated = None if chosen or is_loopback(bound_to) else secrets.token_urlsafe(24)
    return chosen or generated, generated


class Access:
    def __init__(self, host: str, bound_to: str, port: int) -> None:
        """`host` is what the user asked for, and `bound_to` the address that it stands for."""
        token, self.generated_token = secret_for(TOKEN_VARIABLE, bound_to)
        self._digest = token and _digest(token)
        self._host, self._cookie = host, f"streamvr_{port}"  # browsers share cookies between ports

    def check_site(self, request: Request, *, linkable: bool) -> None:
        """Another site may link to an address that is `linkable`, but still can't read or embed it."""
        host = request.header("Host").lower()
        # A page that points its own name at this machine sends that name. It can't have the token.
        if not (self._digest or self._is_own_name(host)):
            raise Refusal(
                HTTPStatus.FORBIDDEN, f"under this host name the monitor needs {TOKEN_VARIABLE} set"
            )
        foreign_origin = request.header("Origin").lower() not in ("", f"http://{host}", f"https://{host}")
        foreign_site = request.header("Sec-Fetch-Site") not in ("", "none", "same-origin")
        followed_link = linkable and request.header("Sec-Fetch-Dest") == "document"
        if foreign_origin or (foreign_site and not followed_link):
            raise Refusal(HTTPStatus.FORBIDDEN, "the monitor does not answer other web pages")

    def admits(self, request: Request) -> bool:
        scheme, _, token = request.header("Authorization").partition(" ")
        bearer = scheme.lower() == "bearer" and self.is_token(token)
        return not self._digest or bearer or self._matches(request.cookie(self._cookie))

    def is_token(self, token: object) -> bool:
        return isinstance(token, str) and self._matches(_digest(token.strip()))

    def cookie(self) -> dict[str, str]:
        """The header that signs a browser in. Without a path, it holds for the folder of the address."""
        return {"Set-Cookie": f"{self._cookie}={self._digest}; HttpOnly; SameSite=Lax"}

    def _matches(self, digest: str) -> bool:
        return bool(self._digest and hmac.compare_digest(digest.encode(), self._digest.encode()))

    def _is_own_name(self, host: str) -> bool:
        match = _HOST.fullmatch(host)
        return bool(match and ((name := match[1] or match[2]) == self._host or is_loopback(name)))


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()

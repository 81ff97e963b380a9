"""Keeping passwords and stream keys out of everything that is shown or stored."""

import re

_HIDDEN = "***"
_PATTERNS = (
    re.compile(r"(\b[a-z][a-z0-9+.-]*://[^\s:/@]*:)\S*(?=@)", re.IGNORECASE),
    re.compile(r"([?&;/_](?:password|passphrase|passwd|pass|pwd|token|secret|key|auth)=)[^\s&;'\"]+", re.I),
    re.compile(r"(\brtmps?://[^\s/]+/[^\s/]+/)[^\s'\":,]+", re.IGNORECASE),
)


def redact(text: str) -> str:
    """The text, with the secrets in its URLs hidden.

    >>> redact("rtsp://admin:k7@x#2/q@camera/stream is silent")
    'rtsp://admin:***@camera/stream is silent'
    """
    for pattern in _PATTERNS:
        text = pattern.sub(rf"\1{_HIDDEN}", text)
    return text

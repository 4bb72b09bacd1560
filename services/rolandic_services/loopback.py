"""HTTP on loopback: reaching it, and keeping other web pages out of it."""

import urllib.request
from urllib.parse import urlsplit

_OWN_NAMES = {"127.0.0.1", "localhost", "::1"}

PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def is_own(host: str | None, origin: str | None) -> bool:
    """A foreign page shows in the origin, or in the host if its name was pointed at loopback."""
    try:
        named = urlsplit(f"//{host}").hostname
    except ValueError:
        return False
    return named in _OWN_NAMES and origin in {None, f"http://{host}"}


def direct() -> urllib.request.OpenerDirector:
    """No proxy of the user's can reach this machine's loopback."""
    return urllib.request.build_opener(urllib.request.ProxyHandler({}))

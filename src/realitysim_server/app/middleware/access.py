"""Decides who may read the store, and who may change it."""

import hashlib
import hmac
import ipaddress
import re
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.requests import cookie_parser
from starlette.types import ASGIApp, Receive, Scope, Send

from realitysim_server.app.middleware.refusal import header, refuse, route_path
from realitysim_server.app.settings import Settings

COOKIE = "realitysim_session"
READ_ONLY = "this server is read-only, as it is reached over a network and has no REALITYSIM_TOKEN"
_PUBLIC = re.compile(r"/|/healthz|/assets/.*")
# These routes do not change the store. All others count as changes, so new ones are protected.
_NON_MUTATING = re.compile(
    r"/v1/(detect|session|localizers/.*|venues/[^/]*/(image|path|detect|localizers|teams/.*))"
)
_LOCAL_ENDINGS = (".localhost", ".internal")


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        address = ipaddress.ip_address(host)
        return (getattr(address, "ipv4_mapped", None) or address).is_loopback
    return host.lower() == "localhost"


def is_read_only(settings: Settings) -> bool:
    """Return whether the server listens on a network without a token, and so refuses changes."""
    return not (settings.token or is_loopback(settings.host))


def session_cookie(token: str) -> str:
    """Derive the cookie from the token, since a browser sends cookies to every port of a host."""
    return hmac.new(token.encode(), COOKIE.encode(), hashlib.sha256).hexdigest()


class Access:
    """Middleware that checks the token, and refuses cross-site and unauthorized changes."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._is_on_loopback = app, is_loopback(settings.host)
        self._token = settings.token.get_secret_value() if settings.token else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        path, only_reads = route_path(scope), scope.get("method") in ("GET", "HEAD")
        if (
            self._token
            and not (only_reads and _PUBLIC.fullmatch(path))
            and not _has_token(scope, self._token)
        ):
            detail = "this server needs its token, in the header `Authorization: Bearer TOKEN`"
            return await refuse(scope, receive, send, 401, detail, {"www-authenticate": "Bearer"})
        if not only_reads:
            if _is_from_another_site(scope):
                detail = "a page of another site may not use this server"
                return await refuse(scope, receive, send, 403, detail)
            is_change = scope["type"] == "http" and not _NON_MUTATING.fullmatch(path)
            if is_change and not self._token and not (self._is_on_loopback and _is_local(scope)):
                return await refuse(scope, receive, send, 403, READ_ONLY)
        await self._app(scope, receive, send)


def _has_token(scope: Scope, token: str) -> bool:
    scheme, _, given = (header(scope, b"authorization") or "").partition(" ")
    if scheme.lower() == "bearer":
        return hmac.compare_digest(given.strip().encode(), token.encode())
    cookie = cookie_parser(header(scope, b"cookie") or "").get(COOKIE, "")
    return hmac.compare_digest(cookie.encode(), session_cookie(token).encode())


def _is_from_another_site(scope: Scope) -> bool:
    """Detect a cross-site request by the headers that browsers send and other programs omit."""
    if site := header(scope, b"sec-fetch-site"):
        return site not in ("same-origin", "none")
    origin = header(scope, b"origin")
    return (
        origin is not None
        and origin.partition("://")[2].lower() != (header(scope, b"host") or "").lower()
    )


def _is_local(scope: Scope) -> bool:
    """Return whether both the Host header and the server's socket have a local name.

    A public name that resolves to loopback means a proxy or a DNS rebinding attack.
    """
    try:
        name = urlsplit(f"//{header(scope, b'host') or 'localhost'}").hostname or ""
    except ValueError:
        return False
    # If uvicorn was started directly, the settings do not know where it listens.
    socket_address = (scope.get("server") or ("localhost",))[0]
    return all(
        is_loopback(each) or each.endswith(_LOCAL_ENDINGS) or not {".", ":"} & set(each)
        for each in (name, socket_address)
    )

"""Who may call the server: with which token, from which origin, and how many at once."""

import hmac
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from urllib.parse import unquote_to_bytes

from fastapi import HTTPException
from starlette.requests import HTTPConnection

from ecgbio_server.service import Service

_MOST_UPLOADS, _MOST_STREAMS = 64, 32
_USUAL_PORTS = {"http": ":80", "https": ":443"}


class Limit:
    """Counts what is going on at once. Only the event loop's thread uses it."""

    def __init__(self, most: int, what: str) -> None:
        self._n_free = most
        self._cause = f"the limit of {most} {what} at once is reached; try again"

    @contextmanager
    def one_more(self) -> Iterator[None]:
        if not self._n_free:
            raise HTTPException(429, self._cause, {"Retry-After": "1"})
        self._n_free -= 1
        try:
            yield
        finally:
            self._n_free += 1


@dataclass
class Server:
    """What every request shares.

    Attributes:
        service: The gallery.
        token: The token that may do everything.
        verify_token: The token that may only verify, or "" if there is none.
        origins: The other origins whose pages may call the server.
    """

    service: Service
    token: str = field(repr=False)
    verify_token: str = field(repr=False)
    origins: Collection[str]
    uploads: Limit = field(default_factory=lambda: Limit(_MOST_UPLOADS, "uploads"))
    streams: Limit = field(default_factory=lambda: Limit(_MOST_STREAMS, "streams"))

    def is_full_token(self, given: str) -> bool:
        """Tell the token that may do everything from the one that may verify. Refuse any other."""
        sent = given.encode(errors="replace")
        is_full = hmac.compare_digest(sent, self.token.encode())
        may_verify = hmac.compare_digest(sent, self.verify_token.encode())
        if not given or not (is_full or may_verify):
            cause = "send a valid token, as `Authorization: Bearer TOKEN`"
            raise HTTPException(401, cause, {"WWW-Authenticate": "Bearer"})
        return is_full

    def require_full_token(self, given: str) -> None:
        if not self.is_full_token(given):
            raise HTTPException(403, "this token may only verify")

    def allows_origin_of(self, connection: HTTPConnection) -> bool:
        """Tell whether a stream comes from our own page, from an allowed one, or from no page.

        Browsers apply no rule of their own to streams, as they do to other requests.
        """
        origin = connection.headers.get("origin", "").lower()
        if not origin or origin in self.origins or "*" in self.origins:
            return True
        hosts = [connection.headers.get(name, "").lower() for name in ("host", "x-forwarded-host")]
        return any(origin in (f"http://{host}", f"https://{host}") for host in hosts)


def server_of(connection: HTTPConnection) -> Server:
    return connection.app.state.server


def plain_origin(written: str) -> str:
    """Return an origin as browsers send it, or raise `ValueError` if the text is none."""
    if written == "*":
        return written
    parts = re.fullmatch(r"([a-z][a-z0-9+.-]*)://([a-z0-9._:\[\]-]+)/?", written.lower())
    if not parts:
        raise ValueError(
            f"{written!r} is no origin; give a scheme and a host without a path, "
            "such as http://localhost:3000"
        )
    scheme, host = parts.groups()
    return f"{scheme}://{host.removesuffix(_USUAL_PORTS.get(scheme, ''))}"


def name_in(connection: HTTPConnection) -> str:
    """Return the person whom an address names, unless decoding could make them somebody else."""
    try:
        path = unquote_to_bytes(connection.scope["raw_path"]).decode()
    except UnicodeDecodeError:
        raise HTTPException(400, "the name is not UTF-8; encode it as that") from None
    if not path.isprintable():
        raise HTTPException(400, "a name must be printable text")
    return connection.path_params["name"]


def require_fit_to_enrol(name: str) -> None:
    if name in (".", ".."):
        raise HTTPException(400, f"the name {name!r} cannot stand in an address; choose another")
    if "\N{REPLACEMENT CHARACTER}" in name:
        raise HTTPException(400, "the name has lost a letter that was not UTF-8; type it again")

"""The command `ecgbio-serve`."""

import argparse
import logging
import os
import secrets
import socket
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote


def main() -> None:
    """Serve a gallery until the process is stopped."""
    with suppress(KeyboardInterrupt):
        _serve(_parser())


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "ecgbio-serve",
        description="Serve a gallery over HTTP. ECGBIO_TOKEN may do everything, and "
        "ECGBIO_VERIFY_TOKEN may only verify.",
    )
    parser.add_argument("gallery", type=Path, help="its file, which the first enrolment creates")
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on")
    parser.add_argument("--port", type=int, default=8000, help="0 takes any free port")
    parser.add_argument("--pipeline", help="for a new gallery; by default embedding")
    parser.add_argument("--key-file", type=Path, help="the gallery's key; or set ECGBIO_KEY")
    parser.add_argument(
        "--allow-origin",
        action="append",
        default=[],
        metavar="ORIGIN",
        help="let pages of this origin call the server, as in http://localhost:3000; repeatable",
    )
    return parser


def _serve(parser: argparse.ArgumentParser) -> None:
    given = parser.parse_args()
    # These imports take a second, during which Ctrl-C must end the command quietly too.
    import uvicorn

    import ecgbio
    from ecgbio_server.access import plain_origin
    from ecgbio_server.routes import create_app
    from ecgbio_server.service import Service
    from ecgbio_server.streams import MAX_MESSAGE_BYTES
    from ecgbio_server.uploads import MAX_UNPACKED_MB

    logging.basicConfig(format="%(message)s")
    token = os.environ.get("ECGBIO_TOKEN") or secrets.token_urlsafe(32)
    verify_token = os.environ.get("ECGBIO_VERIFY_TOKEN", "")
    if token == verify_token:
        parser.exit(2, "error: ECGBIO_VERIFY_TOKEN must differ from ECGBIO_TOKEN\n")
    os.environ["ECGBIO_READ_LIMIT_MB"] = str(MAX_UNPACKED_MB)
    try:
        origins = [plain_origin(origin) for origin in given.allow_origin]
        gallery = ecgbio.Gallery(given.gallery, given.pipeline, key=_key(given.key_file))
        service = Service(given.gallery, gallery)
        listener = _listener(given.host, given.port)
    except (ecgbio.EcgbioError, OSError, OverflowError, ValueError) as error:
        parser.exit(2, f"error: {error}\n")

    host = f"[{given.host}]" if ":" in given.host else given.host
    url = f"http://{host}:{listener.getsockname()[1]}"
    lines = [f"Serving {given.gallery} at {url}"]
    if not os.environ.get("ECGBIO_TOKEN"):
        # A browser never sends the part of an address that follows "#".
        with_token = f"The page, with the token filled in: {url}/#token={quote(token)}"
        lines = [f"Token: {token}", *lines, with_token]
    print("\n".join(lines), flush=True)
    # There is no access log, since a client might put its token into an address.
    app = create_app(service, token, verify_token, origins)
    config = uvicorn.Config(app, lifespan="off", log_level="warning", ws_max_size=MAX_MESSAGE_BYTES)
    uvicorn.Server(config).run([listener])


def _key(file: Path | None) -> bytes | str | None:
    return file.read_bytes().rstrip(b"\r\n") if file else os.environ.get("ECGBIO_KEY")


def _listener(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    listener = socket.create_server((host, port), family=family)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each answer waits 40 ms
    return listener


if __name__ == "__main__":
    main()

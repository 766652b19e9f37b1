"""The command `ecgbio-serve`."""

import argparse
import os
import secrets
import socket
from pathlib import Path

import uvicorn

import ecgbio
from ecgbio_server.routes import MAX_MESSAGE_BYTES, create_app
from ecgbio_server.service import Service
from ecgbio_server.uploads import MAX_UNPACKED_MB


def main() -> None:
    """Serve a gallery until the process is stopped."""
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
    given = parser.parse_args()

    token = os.environ.get("ECGBIO_TOKEN") or secrets.token_urlsafe(32)
    verify_token = os.environ.get("ECGBIO_VERIFY_TOKEN", "")
    if token == verify_token:
        parser.exit(2, "error: ECGBIO_VERIFY_TOKEN must differ from ECGBIO_TOKEN\n")
    os.environ["ECGBIO_READ_LIMIT_MB"] = str(MAX_UNPACKED_MB)
    try:
        key = given.key_file.read_bytes().rstrip(b"\r\n") if given.key_file else None
        key = os.environ.get("ECGBIO_KEY") if key is None else key
        service = Service(given.gallery, ecgbio.Gallery(given.gallery, given.pipeline, key=key))
        family = socket.AF_INET6 if ":" in given.host else socket.AF_INET
        listener = socket.create_server((given.host, given.port), family=family)
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each answer waits 40 ms
    except (ecgbio.EcgbioError, OSError, OverflowError) as error:
        parser.exit(2, f"error: {error}\n")

    if not os.environ.get("ECGBIO_TOKEN"):
        print(f"Token: {token}")
    host = f"[{given.host}]" if ":" in given.host else given.host
    print(f"Serving {given.gallery} at http://{host}:{listener.getsockname()[1]}", flush=True)
    # There is no access log, since a client might put its token into an address.
    app = create_app(service, token, verify_token)
    config = uvicorn.Config(app, log_level="warning", ws_max_size=MAX_MESSAGE_BYTES)
    uvicorn.Server(config).run([listener])


if __name__ == "__main__":
    main()

"""The routes, and who may use which."""

import asyncio
import hmac
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import Depends, FastAPI, HTTPException, Query, Request, WebSocket, WebSocketDisconnect
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel, Field, ValidationError
from starlette.exceptions import HTTPException as AnyHTTPException
from starlette.requests import ClientDisconnect

from ecgbio import Decision, EcgbioError, Recording, UnusableSignal, __version__
from ecgbio_server.service import Service, Stream
from ecgbio_server.uploads import BODY_SCHEMA, MAX_SECONDS, Reading, Samples, body_of, recording_of

MAX_MESSAGE_BYTES = 1_000_000
_MOST_UPLOADS, _MOST_STREAMS, _IDLE_S = 64, 32, 30
_USUAL_FMR = 0.01
_PAGE = Path(__file__).with_name("page")
_POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'"
_KEYS = ("subject", "accepted", "score", "threshold", "false_match_rate", "threshold_source")


class Rates(BaseModel):
    """How strict a verification is, as the commands' flags of the same names."""

    fmr: float = Field(_USUAL_FMR, gt=0, lt=1)
    personal: bool = False
    threshold: float | None = None


class Verifying(Reading, Rates):
    update: bool = False


class Identifying(Reading):
    top: int = 5
    fpir: float | None = None
    threshold: float | None = None


class Monitoring(Rates):
    """The first message of a stream. A browser cannot send a header, so it may hold the token."""

    fs: float = Field(ge=1, le=100_000)
    unit: str | None = None
    rule: Literal["evidence", "window"] = "evidence"
    token: str = ""
    samples: list[float | None] = []


class Chunk(BaseModel):
    samples: list[float | None]


class Places:
    """Counts what is going on at once. Only the event loop's thread uses it."""

    def __init__(self, most: int, what: str) -> None:
        self._free, self._cause = most, f"the limit of {most} {what} at once is reached; try again"

    @contextmanager
    def one(self) -> Iterator[None]:
        if not self._free:
            raise HTTPException(429, self._cause, {"Retry-After": "1"})
        self._free -= 1
        try:
            yield
        finally:
            self._free += 1


def _verdict(decision: Decision, file: str) -> dict[str, Any]:
    keys = [*_KEYS, *(key for key in ("warning", "updated") if getattr(decision, key))]
    return {"file": file} | {key: getattr(decision, key) for key in keys}


def _own(options: BaseModel) -> dict[str, Any]:
    """Return the options that are not about reading or about the connection."""
    return options.model_dump(exclude={*Reading.model_fields, "token", "samples"})


def _explained(error: Exception) -> tuple[int, str]:
    """Return an error's status and its cause, without the input that it may quote."""
    if isinstance(error, AnyHTTPException):
        return error.status_code, error.detail
    if isinstance(error, ValidationError | RequestValidationError):
        first = error.errors()[0]
        return 400, f"{'.'.join(map(str, first['loc'])) or 'the body'}: {first['msg']}"
    if isinstance(error, TimeoutError | ClientDisconnect):
        return 408, f"the request stopped, or took over {_IDLE_S} s to arrive"
    if isinstance(error, EcgbioError):
        return 422 if isinstance(error, UnusableSignal) else 400, str(error)
    return 500, "the server failed; its log has the cause"


_EXPECTED = (
    AnyHTTPException,
    ValidationError,
    RequestValidationError,
    TimeoutError,
    ClientDisconnect,
    EcgbioError,
)


def create_app(service: Service, token: str, verify_token: str) -> FastAPI:
    """Return the application. `token` may do everything; `verify_token`, if any, may verify."""
    app = FastAPI(title="ecgbio", version=__version__, docs_url=None, redoc_url=None)
    uploads, streams = Places(_MOST_UPLOADS, "uploads"), Places(_MOST_STREAMS, "streams")

    async def refuse(request: Request, error: Exception) -> JSONResponse:
        status, cause = _explained(error)
        return JSONResponse({"error": cause}, status, getattr(error, "headers", None))

    for kind in (*_EXPECTED, Exception):
        app.add_exception_handler(kind, refuse)

    def is_full(given: str) -> bool:
        full, limited = (
            hmac.compare_digest(given.encode(), t.encode()) for t in (token, verify_token)
        )
        if not (given and (full or limited)):
            cause = "send a valid token, as `Authorization: Bearer TOKEN`"
            raise HTTPException(401, cause, {"WWW-Authenticate": "Bearer"})
        return full

    async def any_token(
        given: Annotated[
            HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))
        ],
    ) -> bool:
        return is_full(given.credentials if given else "")

    async def full_token(full: Annotated[bool, Depends(any_token)]) -> None:
        if not full:
            raise HTTPException(403, "this token may only verify")

    async def answer(
        request: Request, reading: Reading, work: Callable[[Recording], Any]
    ) -> JSONResponse:
        with uploads.one():
            body = await asyncio.wait_for(body_of(request), _IDLE_S)
            return await run_in_threadpool(lambda: JSONResponse(work(recording_of(body, reading))))

    guarded = [Depends(full_token)]

    @app.post("/people/{name:path}/recordings", dependencies=guarded, openapi_extra=BODY_SCHEMA)
    async def enroll(
        name: str, request: Request, reading: Annotated[Reading, Query()]
    ) -> JSONResponse:
        """Enrol a recording. The answer comes once it is on disk."""

        def work(recording: Recording) -> dict[str, Any]:
            warnings = service.enroll(name, recording)
            return {"file": recording.name, "subject": name, "enrolled": True, "warnings": warnings}

        return await answer(request, reading, work)

    @app.post("/people/{name:path}/verify", openapi_extra=BODY_SCHEMA)
    async def verify(
        name: str,
        request: Request,
        options: Annotated[Verifying, Query()],
        full: Annotated[bool, Depends(any_token)],
    ) -> JSONResponse:
        """Decide whether a recording is this person's. A rejection is a 200 too."""
        loosens = options.fmr > _USUAL_FMR or options.personal or options.threshold is not None
        if not full and (loosens or options.update):
            raise HTTPException(403, "this token may only verify, with an `fmr` of at most 0.01")

        def work(recording: Recording) -> dict[str, Any]:
            found = _verdict(service.verify(name, recording, **_own(options)), recording.name)
            public = ("file", "subject", "accepted", "warning")
            return {key: value for key, value in found.items() if full or key in public}

        return await answer(request, options, work)

    @app.post("/identify", dependencies=guarded, openapi_extra=BODY_SCHEMA)
    async def identify(request: Request, options: Annotated[Identifying, Query()]) -> JSONResponse:
        """Find whose a recording is, if anybody's."""

        def work(recording: Recording) -> dict[str, Any]:
            found = service.identify(recording, **_own(options))
            candidates = [{"subject": name, "score": score} for name, score in found.candidates]
            return _verdict(found, recording.name) | {"candidates": candidates}

        return await answer(request, options, work)

    @app.post("/inspect", dependencies=guarded, openapi_extra=BODY_SCHEMA)
    async def inspect(request: Request, reading: Annotated[Reading, Query()]) -> JSONResponse:
        """Return a recording's first lead, its beats, and what the quality gate drops."""

        def work(recording: Recording) -> dict[str, Any]:
            samples = np.where(np.isfinite(recording.signal), recording.signal, np.array(None))
            found = {"fs": recording.fs, "unit": recording.unit, "samples": samples.tolist()}
            try:
                with service.turn(needs_people=False):
                    gated = service.pipeline.inspect(recording)
            except HTTPException as error:
                return found | {"beats": [], "dropped": [(0, recording.seconds, error.detail)]}
            beats = [] if gated.peaks_s is None else gated.peaks_s.tolist()
            return found | {"beats": beats, "dropped": gated.dropped}

        return await answer(request, reading, work)

    @app.get("/people", dependencies=guarded)
    def people() -> list[dict[str, Any]]:
        """List the enrolled people."""
        return [{"subject": name, "recordings": n} for name, n in service.people().items()]

    @app.delete("/people/{name:path}", dependencies=guarded)
    def erase(name: str) -> dict[str, str]:
        """Erase a person from the file."""
        service.erase(name)
        return {"removed": name}

    @app.websocket("/people/{name:path}/monitor")
    async def monitor(name: str, socket: WebSocket) -> None:
        async def message() -> str | bytes:
            found = await asyncio.wait_for(socket.receive(), _IDLE_S)
            if found["type"] == "websocket.disconnect":
                raise WebSocketDisconnect
            return found.get("text") or found.get("bytes") or ""

        await socket.accept()
        with suppress(WebSocketDisconnect):
            try:
                first = Monitoring.model_validate_json(await message())
                header = socket.headers.get("authorization", "").removeprefix("Bearer ")
                await full_token(is_full(first.token or header))
                with streams.one():
                    stream = await run_in_threadpool(Stream, service, name, **_own(first))
                    samples = first.samples
                    while True:
                        if len(samples) > MAX_SECONDS * first.fs:
                            raise HTTPException(413, f"the message is over {MAX_SECONDS} s")
                        chunk = Samples(samples=samples, fs=first.fs, unit=first.unit).recording()
                        for own in await run_in_threadpool(stream.feed, chunk):
                            step = {
                                "time_s": own.time_s,
                                "status": own.status,
                                "reason": own.reason,
                            }
                            await socket.send_json(_verdict(own, "") | step)
                        samples = Chunk.model_validate_json(await message()).samples
            except _EXPECTED as error:
                status, cause = _explained(error)
                await socket.send_json({"error": cause, "code": status})
                await socket.close(4000 + status)

    @app.get("/health")
    async def health() -> dict[str, str]:
        """Say that the server runs."""
        return {"status": "ok"}

    @app.get("/", include_in_schema=False)
    async def page() -> FileResponse:
        return FileResponse(_PAGE / "index.html", headers={"Content-Security-Policy": _POLICY})

    app.mount("/page", StaticFiles(directory=_PAGE))
    return app

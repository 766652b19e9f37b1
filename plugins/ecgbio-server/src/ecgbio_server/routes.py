"""The HTTP routes, and the application that holds them."""

import asyncio
import logging
from collections.abc import AsyncIterator, Collection
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Depends, FastAPI, HTTPException, Request
from fastapi.responses import JSONResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

from ecgbio import EcgbioError, Recording, UnusableSignal, __version__
from ecgbio_server import answers, options, page_routes, streams
from ecgbio_server.access import Server, name_in, require_fit_to_enrol, server_of
from ecgbio_server.messages import EXPECTED_ERRORS, IDLE_S, Warnings, for_client, refusal_for
from ecgbio_server.options import USUAL_FMR, Identifying, NoOptions, Reading, Verifying
from ecgbio_server.schema import described, errors
from ecgbio_server.service import Service
from ecgbio_server.uploads import Upload, receive_upload

_STRETCHES_NAMED = 5

router = APIRouter()


def create_app(
    service: Service, token: str, verify_token: str, origins: Collection[str] = ()
) -> ASGIApp:
    """Return the application. The arguments are the attributes of `Server`."""
    app = FastAPI(title="ecgbio", version=__version__, docs_url=None, redoc_url=None)
    app.state.server = Server(service, token, verify_token, origins)
    for routes in (router, streams.router, page_routes.router):
        app.include_router(routes)
    for kind in (*EXPECTED_ERRORS, Exception):
        app.add_exception_handler(kind, _refuse)
    # It wraps the whole application, so that another origin can read a 500 too.
    return CORSMiddleware(
        app,
        allow_origins=list(origins),
        allow_methods=["GET", "HEAD", "POST", "DELETE"],
        allow_headers=["*"],
        allow_private_network=True,
        expose_headers=["Retry-After"],
    )


async def _refuse(request: Request, error: Exception) -> JSONResponse:
    status, cause = refusal_for(error, server_of(request).service.path)
    warnings = getattr(request.state, "warnings", None)
    answer = answers.Error(error=cause, warnings=warnings.listed() if warnings else [])
    return JSONResponse(answer.model_dump(), status, getattr(error, "headers", None))


async def _token(
    header: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))],
) -> str:
    return header.credentials if header else ""


async def _is_full_token(request: Request, token: Annotated[str, Depends(_token)]) -> bool:
    return server_of(request).is_full_token(token)


async def _require_full_token(request: Request, token: Annotated[str, Depends(_token)]) -> None:
    server_of(request).require_full_token(token)


async def _service(request: Request) -> Service:
    return server_of(request).service


async def _name(request: Request) -> str:
    return name_in(request)


async def _warnings(request: Request) -> Warnings:
    request.state.warnings = warnings = Warnings(server_of(request).service.path)
    warnings.gather_logged()
    return warnings


async def _upload(
    request: Request, warnings: Annotated[Warnings, Depends(_warnings)]
) -> AsyncIterator[Upload]:
    with server_of(request).uploads.one_more():
        yield await asyncio.wait_for(receive_upload(request, warnings), IDLE_S)


# FastAPI provides these in the order in which a route names them, so a token comes before a body.
FULL_TOKEN = [Depends(_require_full_token)]
IsFullToken = Annotated[bool, Depends(_is_full_token)]
Name = Annotated[str, Depends(_name)]
TheService = Annotated[Service, Depends(_service)]
TheUpload = Annotated[Upload, Depends(_upload)]
TheWarnings = Annotated[Warnings, Depends(_warnings)]


@router.post(
    "/people/{name:path}/recordings", dependencies=FULL_TOKEN, **described(Reading, has_name=True)
)
def enroll(name: Name, service: TheService, upload: TheUpload) -> answers.Enrolled:
    """Enrol all the recordings, or none. The answer comes once they are on disk."""
    require_fit_to_enrol(name)
    recordings = upload.read(Reading).recordings
    for recording in recordings:
        _pass_gate(service, recording, upload.warnings)
    service.enroll(name, recordings)
    return answers.Enrolled(
        file=recordings[0].name,
        files=[recording.name for recording in recordings if recording.name],
        subject=name,
        enrolled=True,
        warnings=upload.warnings.listed(),
    )


@router.post("/people/{name:path}/verify", **described(Verifying, has_name=True, also=(404, 409)))
def verify(
    is_full_token: IsFullToken, name: Name, service: TheService, upload: TheUpload
) -> answers.Verdict | answers.BareVerdict:
    """Decide whether a recording is this person's. A rejection is a 200 too."""
    sent = upload.read(Verifying)
    chosen, recording = sent.options, sent.only_recording()
    may_loosen = chosen.fmr > USUAL_FMR or chosen.personal or chosen.threshold is not None
    if not is_full_token and (may_loosen or chosen.update):
        raise HTTPException(403, "this token may only verify, with an `fmr` of at most 0.01")
    options.warn_of_overruled(chosen, upload.warnings)
    decision = service.verify(name, recording, chosen)
    _pass_gate(service, recording, upload.warnings)
    verdict = answers.Verdict.of(decision, recording.name, upload.warnings)
    return verdict if is_full_token else verdict.without_scores()


@router.post("/identify", dependencies=FULL_TOKEN, **described(Identifying, also=(404, 409)))
def identify(service: TheService, upload: TheUpload) -> answers.Identification:
    """Find whose a recording is, if anybody's."""
    sent = upload.read(Identifying)
    recording = sent.only_recording()
    decision = service.identify(recording, sent.options)
    _pass_gate(service, recording, upload.warnings)
    candidates = [
        answers.Candidate(subject=subject, score=score) for subject, score in decision.candidates
    ]
    return answers.Identification.of(
        decision, recording.name, upload.warnings, candidates=candidates
    )


@router.post("/inspect", dependencies=FULL_TOKEN, **described(Reading))
def inspect(service: TheService, upload: TheUpload) -> answers.Inspection:
    """Return a recording's first lead, its beats, and what the quality gate drops."""
    recording, *others = upload.read(Reading).recordings
    if others:
        upload.warnings.add(f"only {recording.name} is shown, of {len(others) + 1} recordings")
    try:
        gated = service.gated(recording)
    except EcgbioError as error:
        reason = for_client(str(error), service.path)
        gated = recording.replace(dropped=[(0, recording.seconds, reason)])
    samples = np.where(np.isfinite(recording.signal), recording.signal, np.array(None))
    return answers.Inspection(
        fs=recording.fs,
        unit=recording.unit,
        samples=samples.tolist(),
        beats=[] if gated.peaks_s is None else gated.peaks_s.tolist(),
        dropped=list(gated.dropped),
        warnings=upload.warnings.listed(),
    )


def _pass_gate(service: Service, recording: Recording, warnings: Warnings) -> None:
    """Warn of the stretches that the gate drops. If it refuses the recording, say which it is."""
    source = recording.name or "the signal"
    try:
        dropped = service.gated(recording.replace(name=source)).dropped
    except UnusableSignal as error:
        raise UnusableSignal(f"{source}: {error}" if recording.name else error) from None
    for start_s, end_s, reason in dropped[:_STRETCHES_NAMED]:
        warnings.add(f"{source}: dropped {start_s:.2f} to {end_s:.2f} s: {reason}")
    if len(dropped) > _STRETCHES_NAMED:
        warnings.add(f"{source}: dropped {len(dropped) - _STRETCHES_NAMED} more stretches")


@router.get("/people", dependencies=FULL_TOKEN, **described())
def people(request: Request, service: TheService, warnings: TheWarnings) -> list[answers.Person]:
    """List the enrolled people."""
    options.options_from(options.given_in_address(request), NoOptions, warnings, content=())
    for warning in warnings.listed():  # a list has no place for them
        logging.getLogger(__name__).warning("GET /people: %s", warning)
    counts = service.people()
    return [answers.Person(subject=name, recordings=count) for name, count in counts.items()]


@router.delete(
    "/people/{name:path}", dependencies=FULL_TOKEN, **described(has_name=True, also=(404,))
)
def erase(
    request: Request, name: Name, service: TheService, warnings: TheWarnings
) -> answers.Erased:
    """Erase a person from the file."""
    options.options_from(options.given_in_address(request), NoOptions, warnings, content=())
    if int(request.headers.get("content-length", 0)):
        warnings.add("the body has no effect on this route")
    service.erase(name)
    return answers.Erased(removed=name, warnings=warnings.listed())


@router.get("/health", responses=errors(500, 503))
@router.head("/health", include_in_schema=False)
def health(service: TheService) -> answers.Health:
    """Say that the server runs, and that its gallery is whole. HEAD gives the status alone."""
    service.check()
    return answers.Health(status="ok")

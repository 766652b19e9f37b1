"""A live signal over a WebSocket, with a decision for every two seconds of it."""

import asyncio
import logging
from collections import deque
from contextlib import suppress

from fastapi import APIRouter, HTTPException, WebSocket, WebSocketDisconnect
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel

from ecgbio import Decision, Recording
from ecgbio_server import options
from ecgbio_server.access import name_in, server_of
from ecgbio_server.answers import StreamError, StreamVerdict
from ecgbio_server.messages import EXPECTED_ERRORS, IDLE_S, Warnings, refusal_for
from ecgbio_server.options import Given, Monitoring
from ecgbio_server.service import Service
from ecgbio_server.uploads import Samples

MAX_MESSAGE_BYTES = 1_000_000
_STEP_S = 2  # between a monitor's decisions
_CONTENT = ("samples", "token")
_FIRST_CLOSING_CODE = 4000  # WebSockets leave the codes from here on to applications

router = APIRouter()


class Stream:
    """Feeds `Gallery.monitor`, and asks it for a decision only when it has the samples for one."""

    def __init__(self, service: Service, name: str, chosen: Monitoring) -> None:
        self._service = service
        self._n_samples = self._n_decisions = 0
        self._waiting: deque[Recording] = deque()
        with service.turn() as gallery:
            self._decisions = gallery.monitor(
                name,
                iter(self._waiting.popleft, None),
                fmr=chosen.fmr,
                personal=chosen.personal,
                threshold=chosen.threshold,
                rule=chosen.rule,
            )

    def feed(self, chunk: Recording) -> list[Decision]:
        """Take the next samples, and return the decisions that they complete."""
        if len(chunk.signal):
            self._waiting.append(chunk)
        self._n_samples += len(chunk.signal)
        decisions = []
        while self._n_samples >= round((self._n_decisions + 1) * _STEP_S * chunk.fs):
            with self._service.turn():
                decisions.append(next(self._decisions))
            self._n_decisions += 1
        return decisions


@router.websocket("/people/{name:path}/monitor")
async def monitor(socket: WebSocket) -> None:
    server = server_of(socket)
    if not server.allows_origin_of(socket):
        logging.getLogger(__name__).warning(
            "refused a stream from a page of %r; --allow-origin allows one",
            socket.headers["origin"],
        )
        await socket.close()  # before it is accepted, this answers 403
        return
    await socket.accept()
    warnings = Warnings(server.service.path)
    warnings.gather_logged()
    with suppress(WebSocketDisconnect):
        try:
            first = await _next_message(socket)
            # A browser cannot send the header, so the first message may hold the token.
            header = socket.headers.get("authorization", "").removeprefix("Bearer ")
            server.require_full_token(str(options.single_value(first, "token") or header))
            with server.streams.one_more():
                await _follow(socket, first, warnings)
        except EXPECTED_ERRORS as error:
            status, cause = refusal_for(error, server.service.path)
            await _send(socket, StreamError(error=cause, code=status, warnings=warnings.listed()))
            await socket.close(_FIRST_CLOSING_CODE + status)


async def _follow(socket: WebSocket, first: list[Given], warnings: Warnings) -> None:
    """Answer a stream's messages until it is closed or refused."""
    given = [*options.given_in_address(socket), *first]
    chosen = options.options_from(given, Monitoring, warnings, content=_CONTENT)
    options.warn_of_overruled(chosen, warnings)
    stream = await run_in_threadpool(Stream, server_of(socket).service, name_in(socket), chosen)
    samples = options.single_value(first, "samples") or []
    while True:
        chunk = Samples(samples=samples).recording(chosen.fs, chosen.unit)
        for decision in await run_in_threadpool(stream.feed, chunk):
            await _send(socket, _verdict(decision, warnings))
        message = await _next_message(socket)
        _require_same_options(message, chosen, warnings)
        samples = options.single_value(message, "samples")


def _require_same_options(message: list[Given], chosen: Monitoring, warnings: Warnings) -> None:
    """Let a later message repeat the options, and refuse one that would change them."""
    later = options.options_from(message, Monitoring, warnings, content=_CONTENT)
    for key, value in later.model_dump(exclude_unset=True).items():
        if value != getattr(chosen, key):
            raise HTTPException(
                400, f"`{key}` cannot change during a stream; give it in the first message"
            )


def _verdict(decision: Decision, warnings: Warnings) -> StreamVerdict:
    return StreamVerdict.of(
        decision,
        "",
        warnings,
        time_s=decision.time_s,
        status=decision.status,
        reason=decision.reason,
    )


async def _next_message(socket: WebSocket) -> list[Given]:
    message = await asyncio.wait_for(socket.receive(), IDLE_S)
    if message["type"] == "websocket.disconnect":
        raise WebSocketDisconnect
    return options.given_in_json(message.get("text") or message.get("bytes") or "")


async def _send(socket: WebSocket, answer: BaseModel) -> None:
    await socket.send_text(answer.model_dump_json(exclude_defaults=True))

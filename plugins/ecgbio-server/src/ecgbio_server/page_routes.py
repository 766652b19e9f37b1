"""The page's files, and the simulated people that it offers to a visitor without an ECG."""

import io
from functools import cache
from pathlib import Path

import numpy as np
from fastapi import APIRouter, HTTPException, Response

import ecgbio

_FOLDER = Path(__file__).with_name("page")
# The system's own table is not asked, since some map .js to plain text, which browsers do not run.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Cache-Control": "no-cache",  # the scripts of two releases do not work together
}
_SIMULATED = "simulated:people=2,days=1000,records=1,seconds=20,cohort=2"

router = APIRouter(include_in_schema=False)


@router.api_route("/", methods=["GET", "HEAD"])
def front_page() -> Response:
    return page_file("index.html")


@router.api_route("/page/{name}", methods=["GET", "HEAD"])
def page_file(name: str) -> Response:
    for file in _FOLDER.iterdir():
        if file.name == name and file.suffix in _MEDIA_TYPES:
            media_type = _MEDIA_TYPES[file.suffix]
            return Response(file.read_bytes(), headers=_HEADERS, media_type=media_type)
    raise HTTPException(404, "the page has no such file")


@router.get("/page/simulated/{subject}/{day}")
def simulated_recording(subject: str, day: str) -> Response:
    """Return a CSV file of the first or the second simulated person, on a day from 1 to 1000."""
    entry = _simulated_entries().get(f"simulated2-00{subject}/day{day}-1")
    if entry is None:
        raise HTTPException(404, "there is no such simulated recording")
    recording = entry.load()
    times_s = np.arange(len(recording.signal)) / recording.fs
    rows = np.column_stack([times_s, recording.signal])
    text = io.StringIO()
    np.savetxt(text, rows, fmt="%.3f", delimiter=",", header="time (s),ECG (mV)", comments="")
    return Response(text.getvalue(), media_type="text/csv")


@cache
def _simulated_entries() -> dict[str, ecgbio.Entry]:
    return {entry.key: entry for entry in ecgbio.entries(_SIMULATED)}

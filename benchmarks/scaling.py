"""A comparison of more and more simulated people, each with one enrolment and one probe."""

import sys
from collections.abc import Iterator

from benchmarks.measuring import run, table

_SCRIPT = """
import sys, time, ecgbio
from ecgbio._harness.run import Session

def timed(session, trials, extract=Session.extract):
    started = time.perf_counter()
    extract(session, trials)
    print(time.perf_counter() - started)

Session.extract = timed
data = f"simulated:people={sys.argv[2]},days=2,records=1,seconds=10"
result = ecgbio.compare(sys.argv[1], data, cache=False).iloc[0]
print(result.fit_s, result.rank1)
"""
_SIZES = {
    "embedding": (100, 1000, 10_000),
    "ac-dct": (100, 1000, 10_000),
    "beat-pca": (100, 1000, 10_000),
    "template-logreg": (100, 1000),
}


def rows() -> Iterator[list[str]]:
    for pipeline, sizes in _SIZES.items():
        for people in sizes:
            done = run(sys.executable, "-c", _SCRIPT, pipeline, people)
            features, fit, rank1 = map(float, done.output.split())
            seconds = [f"{value:.1f}" for value in (features, fit, done.seconds)]
            yield [pipeline, f"{people:,}", *seconds, f"{done.peak_mb:.0f}", f"{100 * rank1:.0f}"]


def main() -> None:
    table(
        ["Pipeline", "People", "Features, s", "A fit, s", "In all, s", "Peak MB", "Rank-1 %"],
        rows(),
    )

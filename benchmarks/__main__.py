"""Runs the named benchmarks, or all, and prints Markdown tables."""

import argparse
import importlib
import os
import platform
import warnings

NAMES = [
    "speed",
    "comparison",
    "scorecard",
    "gallery",
    "reading",
    "monitoring",
    "scaling",
    "signals",
    "embedding",
    "intervals",
    "audit",
    "history",
    "thresholds",
    "training",
    "server",
]

parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
names = parser.parse_args().names or NAMES
if unknown := set(names) - set(NAMES):
    parser.error(f"unknown benchmark {unknown.pop()!r}; choose from {', '.join(NAMES)}")
warnings.simplefilter("ignore")  # the peers' own
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
for name in names:
    importlib.import_module(f"benchmarks.{name}").main()

"""Running studies.

To follow a comparison, read `compare` (the call), `design` (what it names) and `study` (one data
set). A study is laid out in `planning` and done in `running`, with `cluster` and `caching` below.
"""

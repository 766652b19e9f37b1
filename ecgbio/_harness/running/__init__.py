"""Doing the work of trials.

`session` runs `trainings`, `extracting` and `scoring`, in that order. `scorer` is a worker's part
of scoring, and uses `refitting` for the test against strangers.
`tuning` runs trials of its own on training people. `people` tells who is who.
"""

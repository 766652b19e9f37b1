"""Deciding what is tested.

`protocols` and `selection` divide recordings into `splits`, and `folds` divides the people.
`sweeps` crosses pipelines with values and `conditions`. Together they give the `trials`.
`halves` deals each gallery once more, to test it against strangers.
"""

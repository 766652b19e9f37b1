"""Running studies.

To follow a comparison, read `compare` (the call), `study` (one data set) and `session` (the work).

- What is tested: `protocols`, `selection`, `folds`, `conditions` and `sweeps` give the `trials`.
- The work, in order: `tuning`, `trainings`, `extracting` and `scoring` with its `scorer`.
- Where it runs: `workers` (this process), `pool` (local processes) and `cluster` (Dask).
- Keeping it honest: `people` recognises a person under another name, and `leakage` warns.
"""

"""Writing the files of made-up data sets."""

import numpy as np
import wfdb


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def write_record(path, leads, fs):
    path.parent.mkdir(parents=True, exist_ok=True)
    signals = np.random.default_rng(0).normal(size=(100, len(leads)))
    wfdb.wrsamp(
        path.name,
        fs,
        ["mV"] * len(leads),
        leads,
        signals,
        fmt=["16"] * len(leads),
        write_dir=path.parent,
    )

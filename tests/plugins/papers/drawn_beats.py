"""Ten equal beats, whose waves have known times, widths and sizes."""

import numpy as np

from ecgbio import Recording

T = np.arange(5000) / 500


WAVES = {
    "p": (-0.16, 0.02, 0.15),
    "q": (-0.03, 0.007, -0.1),
    "r": (0, 0.008, 1),
    "s": (0.03, 0.007, -0.25),
    "t": (0.26, 0.04, 0.3),
}


DRAWN = Recording(
    sum(
        size * np.exp(-0.5 * ((T % 1 - 0.5 - at) / width) ** 2)
        for at, width, size in WAVES.values()
    ),
    500,
    peaks_s=np.arange(10) + 0.5,
)

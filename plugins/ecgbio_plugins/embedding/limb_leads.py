"""The six limb leads, of which any two determine the others."""

from collections.abc import Mapping

import numpy as np

from ecgbio import Array

LIMB_AXES = {
    "I": (1.0, 0.0),
    "II": (0.0, 1.0),
    "III": (-1.0, 1.0),
    "aVR": (-0.5, -0.5),
    "aVL": (1.0, -0.5),
    "aVF": (-0.5, 1.0),
}
"""Each limb lead as a sum of leads I and II, by Einthoven's and Goldberger's equations."""


def limb_leads(known: Mapping[str, Array]) -> dict[str, Array]:
    """Return all six limb leads, computed from the first two of `known` in the usual order."""
    pair = [name for name in LIMB_AXES if name in known][:2]
    pair_to_axes = np.linalg.inv([LIMB_AXES[name] for name in pair])
    pair_to_leads = np.array(list(LIMB_AXES.values())) @ pair_to_axes
    signals = pair_to_leads @ np.array([known[name] for name in pair])
    return dict(zip(LIMB_AXES, signals, strict=True))

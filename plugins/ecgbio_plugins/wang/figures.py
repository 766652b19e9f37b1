"""The paper's figures 9, 11 and 12, and its two searches as plots.

The keys of every mapping here are the names of the data sets, and each gets its own panels.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ecgbio import Array, Finding, Plot
from ecgbio_plugins import experiments
from ecgbio_plugins.experiments import Sample
from ecgbio_plugins.wang.extractors import N_INTERVALS

_MARKERS = {"Paper": "o", "Ours": "s"}


class LdaSearch(NamedTuple):
    """The share of beats that an LDA identifies with one dimension, with two, and so on.

    Attributes:
        within_enrolment: The rates when the enrolment's earlier beats identify its later ones.
        on_probes: The rates when the whole enrolment identifies the probes.
    """

    within_enrolment: list[float]
    on_probes: list[float]


def _colours(owners: Array) -> Array:
    """Give each person a colour. The map's dark shades come first, as they differ most."""
    from matplotlib import colormaps

    dark, light = range(0, 20, 2), range(1, 20, 2)
    shades = colormaps["tab20"]([*dark, *light])
    _, people = np.unique(owners, return_inverse=True)
    return shades[people % len(shades)]


def _percent(findings: Sequence[Finding]) -> dict[str, Array]:
    return {
        "Paper": 100 * np.array([finding.paper for finding in findings]),
        "Ours": 100 * np.array([finding.ours for finding in findings]),
    }


def classes(fiducial: Mapping[str, Sequence[Sample]]) -> Plot:
    """Draw figure 9: each enrolled beat on two discriminants of its fiducial features."""
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    figure = experiments.figure(9, 7.5, "Figure 9: enrolled beats, with a colour for each person")
    for panels, (data, samples) in zip(figure.subplots(2, 2), fiducial.items(), strict=True):
        values, owners = experiments.stacked(samples)
        choices = {"intervals only": values[:, :N_INTERVALS], "with amplitudes": values}
        for axes, (name, rows) in zip(panels, choices.items(), strict=True):
            points = LinearDiscriminantAnalysis(n_components=2).fit_transform(rows, owners)
            axes.scatter(*points.T, s=4, c=_colours(owners), linewidths=0)
            axes.set(title=f"{data}, {name}", xlabel="Discriminant 1", ylabel="Discriminant 2")
    return Plot("classes", figure)


def comparison(beats: Mapping[str, Sequence[Finding]]) -> Plot:
    """Draw figure 11: the share of beats that each set of features identifies."""
    figure = experiments.figure(9, 3.4, "Figure 11: the features compared")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, (data, findings) in zip(panels, beats.items(), strict=True):
        names = [finding.experiment for finding in findings]
        for label, rates in _percent(findings).items():
            axes.plot(rates, names, _MARKERS[label], label=label)
        axes.set(title=data, xlabel="Beats identified, %")
        axes.grid(axis="y", alpha=0.3)
    panels[0].invert_yaxis()
    panels[0].legend(loc="lower left")
    return Plot("comparison", figure)


def coefficients(ac_dct: Sequence[Sample]) -> Plot:
    """Draw figure 12: three DCT coefficients of every enrolled window."""
    figure = experiments.figure(6.5, 5.5, "Figure 12: PTB's windows, with a colour for each person")
    axes = figure.add_subplot(projection="3d")
    values, owners = experiments.stacked(ac_dct)
    axes.scatter(*values[:, :3].T, s=12, c=_colours(owners), depthshade=False)
    axes.set(xlabel="DCT coefficient 0", ylabel="DCT coefficient 1", zlabel="DCT coefficient 2")
    return Plot("coefficients", figure)


def lda_dimensions(searches: Mapping[str, LdaSearch]) -> Plot:
    """Draw the share of beats that the LDA identifies at each number of dimensions."""
    figure = experiments.figure(9, 3.4, "The search for the LDA's dimension")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (data, search) in zip(panels, searches.items(), strict=True):
        within, on_probes = np.array(search.within_enrolment), np.array(search.on_probes)
        dimensions = np.arange(1, len(within) + 1)
        axes.plot(dimensions, 100 * within, marker="o", label="Within the enrolment")
        axes.plot(dimensions, 100 * on_probes, marker="s", label="Probes")
        axes.set(title=data, xlabel="Dimensions", xticks=dimensions)
    panels[0].set(ylabel="Beats identified, %")
    panels[0].legend()
    return Plot("lda-dimensions", figure)


def lags(counts: Sequence[int], windows: Mapping[str, Sequence[Finding]]) -> Plot:
    """Draw tables 3 and 4: the share of windows that AC/DCT identifies at each number of lags."""
    figure = experiments.figure(9, 3.4, "Tables 3 and 4: AC/DCT by the number of lags")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (data, findings) in zip(panels, windows.items(), strict=True):
        for label, rates in _percent(findings).items():
            axes.plot(counts, rates, marker=_MARKERS[label], label=label)
        axes.set(title=data, xlabel="Lags, in samples", xticks=counts)
    panels[0].set(ylabel="Windows identified, %")
    panels[0].legend(loc="lower left")
    return Plot("lags", figure)

"""The paper's figures 9, 11 and 12, and its two searches as plots. Mappings are by data set."""

from collections.abc import Mapping, Sequence

import numpy as np

from ecgbio import Array, Finding, Plot
from ecgbio_plugins import experiments
from ecgbio_plugins.experiments import Sample

_INTERVALS = 15  # the first features of `fiducial`


def _colours(owners: Array) -> Array:
    """Give each person a colour. The map's dark shades come first, as they differ most."""
    from matplotlib import colormaps

    shades = colormaps["tab20"](np.r_[0:20:2, 1:20:2])
    return shades[np.unique(owners, return_inverse=True)[1] % len(shades)]


def _percent(findings: Sequence[Finding]) -> dict[str, Array]:
    return {
        "Paper": 100 * np.array([finding.paper for finding in findings]),
        "Ours": 100 * np.array([finding.ours for finding in findings]),
    }


def classes(fiducial: Mapping[str, Sequence[Sample]]) -> Plot:
    """Figure 9: every enrolled beat on the first two discriminants of its fiducial features."""
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    figure = experiments.figure(9, 7.5, "Figure 9: enrolled beats, with a colour for each person")
    for panels, (data, samples) in zip(figure.subplots(2, 2), fiducial.items(), strict=True):
        values, owners = experiments.stacked(samples)
        choices = {"intervals only": values[:, :_INTERVALS], "with amplitudes": values}
        for axes, (name, rows) in zip(panels, choices.items(), strict=True):
            points = LinearDiscriminantAnalysis(n_components=2).fit_transform(rows, owners)
            axes.scatter(*points.T, s=4, c=_colours(owners), linewidths=0)
            axes.set(title=f"{data}, {name}", xlabel="Discriminant 1", ylabel="Discriminant 2")
    return Plot("classes", figure)


def comparison(beats: Mapping[str, Sequence[Finding]]) -> Plot:
    """Figure 11: the share of beats that each set of features identifies."""
    figure = experiments.figure(9, 3.4, "Figure 11: the features compared")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, (data, findings) in zip(panels, beats.items(), strict=True):
        names = [finding.experiment for finding in findings]
        for (label, rates), marker in zip(_percent(findings).items(), "os", strict=True):
            axes.plot(rates, names, marker, label=label)
        axes.set(title=data, xlabel="Beats identified, %")
        axes.grid(axis="y", alpha=0.3)
    panels[0].invert_yaxis()
    panels[0].legend(loc="lower left")
    return Plot("comparison", figure)


def coefficients(ac_dct: Sequence[Sample]) -> Plot:
    """Figure 12: three DCT coefficients of every enrolled window."""
    figure = experiments.figure(6.5, 5.5, "Figure 12: PTB's windows, with a colour for each person")
    axes = figure.add_subplot(projection="3d")
    values, owners = experiments.stacked(ac_dct)
    axes.scatter(*values[:, :3].T, s=12, c=_colours(owners), depthshade=False)
    axes.set(xlabel="DCT coefficient 0", ylabel="DCT coefficient 1", zlabel="DCT coefficient 2")
    return Plot("coefficients", figure)


def lda_dimensions(rates: Mapping[str, tuple[Sequence[float], Sequence[float]]]) -> Plot:
    """The rate of beats at each dimension from 1: within the enrolment, and on the probes."""
    figure = experiments.figure(9, 3.4, "The search for the LDA's dimension")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (data, (within, on_probes)) in zip(panels, rates.items(), strict=True):
        dimensions = np.arange(1, len(within) + 1)
        axes.plot(dimensions, 100 * np.array(within), marker="o", label="Within the enrolment")
        axes.plot(dimensions, 100 * np.array(on_probes), marker="s", label="Probes")
        axes.set(title=data, xlabel="Dimensions", xticks=dimensions)
    panels[0].set(ylabel="Beats identified, %")
    panels[0].legend()
    return Plot("lda-dimensions", figure)


def lags(counts: Sequence[int], windows: Mapping[str, Sequence[Finding]]) -> Plot:
    """Tables 3 and 4: the share of windows that AC/DCT identifies at each number of lags."""
    figure = experiments.figure(9, 3.4, "Tables 3 and 4: AC/DCT by the number of lags")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (data, findings) in zip(panels, windows.items(), strict=True):
        for (label, rates), marker in zip(_percent(findings).items(), "os", strict=True):
            axes.plot(counts, rates, marker=marker, label=label)
        axes.set(title=data, xlabel="Lags, in samples", xticks=counts)
    panels[0].set(ylabel="Windows identified, %")
    panels[0].legend(loc="lower left")
    return Plot("lags", figure)

"""Plugins of version 0.1 keep names that we have added since."""

import pytest

import ecgbio
from ecgbio._pipeline.pipeline import spec_of
from ecgbio._plugins.discovery import Catalog, InstalledPlugin, catalog


def test_a_users_class_keeps_a_newer_name_and_our_specs_keep_their_stage():
    ours = catalog().load("projection", "wccn")
    theirs = ecgbio.register(type("Wccn", (catalog().load("projection", "scale"),), {}))
    mine = spec_of({"extract": "beat", "project": ["wccn"], "classify": "nearest"})
    assert mine.root.project[0].stage is theirs
    assert ours in [step.stage for step in spec_of("beat-wccn").root.project]


def test_a_users_extractor_keeps_its_starter_pipeline():
    theirs = ecgbio.register(type("Cnn", (catalog().load("extractor", "beat"),), {}))
    assert spec_of("cnn").root.extract.stage is theirs
    assert spec_of("cnn@ecgbio-deep").root.extract.trainable


@pytest.mark.parametrize("order", [1, -1])
def test_another_package_keeps_a_newer_name_whichever_is_found_first(order):
    found = Catalog()
    plugins = [InstalledPlugin("matching", "ecgbio"), InstalledPlugin("theirs", "their-package")]
    for plugin in plugins[::order]:
        found.add(plugin, ecgbio.Plugin(api=1, classifiers={"plda": plugin.name}))
    assert {name: p.target for name, p in found.names["classifier"].items()} == {
        "plda": "theirs",
        "plda@ecgbio": "matching",
    }
    assert [plugin.problems for plugin in plugins] == [[], []]


def test_a_name_of_the_first_release_is_still_ours():
    with pytest.raises(ecgbio.EcgbioError, match="package ecgbio already has the projection"):
        ecgbio.register(type("Pca", (catalog().load("projection", "scale"),), {}))

import runpy

import pytest

import ecgbio
from ecgbio._pipeline.parser import load_spec
from ecgbio._scaffold import new_plugin


@pytest.mark.parametrize("kind", ["extractor", "network", "preprocessor", "classifier", "fuser"])
def test_a_new_package_puts_its_stage_into_the_starter_pipeline(kind, tmp_path):
    new_plugin("idea", kind, tmp_path)
    source = tmp_path / "idea/src/ecgbio_idea"
    ecgbio.register(runpy.run_path(f"{source}/{kind}.py")["Idea"])
    packaged, starter = (load_spec(spec) for spec in (source / "specs/idea.yaml", "idea"))
    assert [step.as_data() for step in packaged.steps()] == [s.as_data() for s in starter.steps()]

"""The files that an audit writes, and those that it must leave alone."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import ecgbio
from ecgbio import EcgbioError

EIGHT = "simulated:people=8,days=2,records=1"


@pytest.fixture
def study(cli, as_file, simulate):
    """A manifest and its recordings in the folder `study`."""
    for number in range(2):
        as_file(simulate(number), f"study/{number}.csv")
    Path("study/manifest.csv").write_text("path,subject\n0.csv,a\n1.csv,b\n")
    return Path("study/manifest.csv")


@pytest.mark.parametrize("is_second_set", [False, True])
@pytest.mark.parametrize(
    "given",
    [
        "clinic=study/manifest.csv",
        "manifest:path=study/manifest.csv",
        "study/../study/manifest.csv",
        "clinic=study",
    ],
)
def test_an_input_is_never_written_over(study, given, is_second_set):
    before = study.read_bytes()
    Path("study/findings.csv").touch()  # as if an audit had written the manifest
    sets = (EIGHT, given) if is_second_set else (given,)
    with pytest.raises(EcgbioError, match="would change"):
        ecgbio.audit(*sets, out="study")
    assert study.read_bytes() == before


def test_nor_is_the_manifest_behind_a_list_of_entries(study):
    with pytest.raises(EcgbioError, match="would change"):
        ecgbio.audit(ecgbio.entries(study), out="study")
    for _ in range(2):  # an audit's own files may be replaced
        assert ecgbio.audit(ecgbio.entries(study), out="audit").empty


@pytest.mark.parametrize("labels", ["abc", "123", ["simulated-001", "simulated-003", "x"]])
def test_the_users_groups_are_merged_with_the_findings(tmp_path, labels):
    listed = ecgbio.entries("simulated:people=8,days=1,records=1")
    for place in range(6):
        listed[place] = replace(listed[place], attributes={"group": labels[place // 2]})
    listed[2] = replace(listed[2], origin=listed[1].origin)  # a copy links the first two groups
    ecgbio.audit(listed, out=tmp_path)
    table = pd.read_csv(tmp_path / "manifest.csv", dtype=str)
    assert list(table.group) == [*[labels[0]] * 4, *[labels[2]] * 2, *table.subject[6:]]
    assert table.input_group[3] == labels[1]


def test_a_category_is_kept_beside_the_groups(tmp_path):
    listed = [replace(entry, attributes={"group": "control"}) for entry in ecgbio.entries(EIGHT)]
    found = ecgbio.audit(listed, out=tmp_path)
    table = pd.read_csv(tmp_path / "manifest.csv")
    assert (table.group.nunique(), set(table.input_group)) == (8, {"control"})
    assert any("taken for a category" in warning for warning in found.attrs["warnings"])


def test_text_is_guarded_against_formulas_and_numbers_are_left_alone(tmp_path):
    attributes = {"axis": "-30", "note": "@home"}
    listed = [
        replace(entry, subject=f"={entry.subject}", attributes=attributes)
        for entry in ecgbio.entries(EIGHT)
    ]
    found = ecgbio.audit(listed, out=tmp_path)
    findings, manifest = (
        pd.read_csv(tmp_path / f"{name}.csv") for name in ("findings", "manifest")
    )
    assert found.score.min() < 0
    assert list(findings.score) == list(found.score)
    assert list(findings.subject) == [f"'{subject}" for subject in found.subject]
    assert (manifest.axis[0], manifest.note[0]) == (-30, "'@home")
    read_again = ecgbio.entries(tmp_path / "manifest.csv")[0]
    assert (read_again.subject, read_again.attributes["note"]) == (listed[0].subject, "@home")

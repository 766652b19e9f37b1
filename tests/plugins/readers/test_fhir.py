import json

import pytest

import ecgbio

ANY_LEAD = {"code": "131328", "display": "MDC_ECG_ELEC_POTL"}


def observation(codes, value=0):
    def component(number, code):
        data = " ".join([str(value + number)] * 500)
        return {"code": code, "valueSampledData": {"period": 2, "dimensions": 1, "data": data}}

    parts = [component(number, code) for number, code in enumerate(codes)]
    return json.dumps({"resourceType": "Observation", "component": parts})


@pytest.mark.parametrize(
    ("codes", "leads"),
    [
        ([{"coding": [ANY_LEAD], "text": f"Lead {name}"} for name in ("I", "II")], ("I", "II")),
        ([{"coding": [{"code": "131329"}], "text": name} for name in ("I", "V1")], ("I", "V1")),
        ([{"coding": [ANY_LEAD, {"display": name}]} for name in ("II", "V1")], ("II", "V1")),
        ([{"coding": [ANY_LEAD], "text": f"ECG {n}"} for n in (1, 2)], ("ECG 1", "ECG 2")),
    ],
)
def test_leads_that_share_a_code_are_told_apart_by_their_words(tmp_path, codes, leads):
    (tmp_path / "a.json").write_text(observation(codes))
    found = ecgbio.read(tmp_path / "a.json")
    assert (found.leads, found.seconds, found.signals[:, 0].tolist()) == (leads, 1, [0, 1])


@pytest.mark.parametrize(
    ("codes", "is_doubted"),
    [
        ([{"coding": [{"code": "131329"}], "text": f"Part {n}"} for n in (1, 2)], False),
        ([{"coding": [ANY_LEAD]}] * 2, True),
    ],
)
def test_parts_are_joined_with_a_warning_unless_they_name_one_lead(
    tmp_path, caplog, codes, is_doubted
):
    (tmp_path / "a.json").write_text(observation(codes))
    assert ecgbio.read(tmp_path / "a.json").seconds == 2
    assert ("joining 2 components" in caplog.text) == is_doubted


def test_a_bulk_export_has_an_observation_on_each_line(tmp_path):
    lines = [observation([{"coding": [ANY_LEAD]}], value) for value in (5, 7)]
    (tmp_path / "a.ndjson").write_text("\n".join(lines))
    assert ecgbio.read(tmp_path / "a.ndjson", record=2).signal[0] == 7

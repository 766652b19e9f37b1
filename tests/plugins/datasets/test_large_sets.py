import h5py
import numpy as np
import pytest

import ecgbio
from ecgbio._data.data_sets import open_data
from ecgbio._pipeline.training_set import examples_of, labels_of


def test_code15_finds_each_exam_and_counts_it_as_a_visit(root, caplog):
    (folder := root / "code15").mkdir()
    (folder / "exams.csv").write_text(
        "exam_id,age,is_male,patient_id,trace_file\n1,50,True,8,exams_part0.hdf5\n"
        "2,51,True,8,exams_part0.hdf5\n3,30,False,9,exams_part0.hdf5\n4,9,True,9,exams_part1.hdf5\n"
    )
    tracings = np.zeros((4, 4096, 12))
    tracings[:, 48:-48] = np.array([3, 1, 2, 0])[:, None, None]
    with h5py.File(folder / "exams_part0.hdf5", "w") as file:
        file["exam_id"], file["tracings"] = [3, 1, 2, 0], tracings
    data = open_data("code15")
    assert "leaving out 1 exams" in caplog.text
    assert [entry.load().signal[0] for entry in data.entries] == [1, 2, 3]
    last = data.entries[2]
    assert (last.attributes["sex"], last.attributes["age"]) == ("female", "30")
    assert (last.load().seconds, last.load().unit) == (10, None)
    assert ecgbio.entries("code15", unit="mV")[0].load().unit == "mV"
    assert len(set(labels_of(examples_of([data])).visits)) == 3
    repeats = ecgbio.entries("code15:repeats=true", lead="V1")
    assert [(entry.subject, entry.load().leads) for entry in repeats] == [("8", ("V1",))] * 2


def test_a_sample_of_mimic_is_seeded_and_nested(root):
    (folder := root / "mimic-iv-ecg").mkdir()
    rows = [
        f"{n},2180-01-0{1 + k * (n % 2)} 0{k}:00:00,files/p1000/p{n}/s{k}/{k}"
        for n in range(40)
        for k in (0, 1)
    ]
    (folder / "record_list.csv").write_text("\n".join(["subject_id,ecg_time,path", *rows]))

    def people(options):
        return {int(entry.subject) for entry in ecgbio.entries(f"mimic-iv-ecg:{options}")}

    assert people("repeats=true") == set(range(1, 40, 2))
    assert len(people("people=5")) == 5
    assert people("people=5") < people("people=10") != people("people=10,seed=1")
    with pytest.raises(ecgbio.EcgbioError, match="1 or more"):
        people("people=0")

import h5py
import numpy as np
import pytest

import ecgbio


@pytest.mark.parametrize("record", [1, 3])
@pytest.mark.parametrize("axis", [None, 1, 2])
@pytest.mark.parametrize("name", ["all.npy", "all.npz", "all.h5"])
def test_one_row_is_read_without_its_padding(name, axis, record, tmp_path):
    signals = np.random.default_rng(0).normal(size=(3, 900))
    stack, lead = np.pad(signals, [(0, 0), (50, 70)]), None
    if axis:
        stack, lead = np.stack([-stack, stack], axis), "2"
    np.save(tmp_path / "all.npy", stack)
    np.savez(tmp_path / "all.npz", x=stack, ids=[5, 3, 4])
    with h5py.File(tmp_path / "all.h5", "w") as file:
        file["tracings"], file["exam_id"] = stack, [5, 3, 4]
    recording = ecgbio.read(tmp_path / name, fs=250, lead=lead, record=record)
    np.testing.assert_array_equal(recording.signal, signals[record - 1])
    for wrong in (None, 4):
        with pytest.raises(ecgbio.EcgbioError, match="--record"):
            ecgbio.read(tmp_path / name, fs=250, record=wrong)


@pytest.mark.parametrize("shape", [(2000, 300), (2000, 12, 5)])
def test_ambiguous_axes_are_asked_about(shape, tmp_path):
    np.save(tmp_path / "all.npy", np.ones(shape))
    with pytest.raises(ecgbio.EcgbioError, match="which axis"):
        ecgbio.read(tmp_path / "all.npy", fs=250, record=2)

import numpy as np

PLUGIN = """
from pathlib import Path
import ecgbio, numpy as np

class Weighted(ecgbio.Extractor):
    def extract(self, recording):
        beats = recording.beats(0.2, 0.4, fs=100)
        return beats.with_values(beats.values @ np.load(Path(__file__).with_name("w.npy")))
"""


def test_a_change_of_weights_that_no_parameter_names_is_noticed(cli, as_file, simulate, tmp_path):
    (tmp_path / "idea.py").write_text(PLUGIN)
    first, second = np.random.default_rng(0).normal(size=(2, 60, 8))
    np.save("w.npy", first)
    common = "g.db", "me", as_file(simulate(), "me.csv"), "--plugin", "idea.py"
    assert cli("enroll", *common, "--pipeline", "weighted").code == 0
    np.save("w.npy", second)
    ran = cli("verify", *common, "--threshold", "-0.01")
    assert ran.code == 2
    assert "'weighted' no longer gives the features" in ran.err
    np.save("w.npy", first)
    assert cli("verify", *common, "--threshold", "-0.01").code == 0

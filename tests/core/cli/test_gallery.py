import io
import sys


def test_one_recording_is_listed_and_erased(cli, as_file, simulate, tmp_path):
    for day, flags in enumerate([[], ["--keep-names"]]):
        cli("enroll", "g.db", "a", as_file(simulate(3, day), f"visit{day}.csv"), *flags)
    assert cli("verify", "g.db", "a", as_file(simulate(3, 2), "x.csv"), "--update").code == 0
    listed = cli("gallery", "list", "g.db", "a", "--json").json
    assert [list(stored.values()) for stored in listed] == [
        [1, False, ""],
        [2, False, "visit1.csv"],
        [3, True, ""],
    ]
    assert b"visit" in (tmp_path / "g.db").read_bytes()
    assert cli("gallery", "remove", "g.db", "a", "--recording", 2).code == 0
    assert b"visit" not in (tmp_path / "g.db").read_bytes()
    assert "only recording" in cli("gallery", "remove", "g.db", "a", "--recording", 1).err
    assert "no recording 3" in cli("gallery", "remove", "g.db", "a", "--recording", 3).err


def test_standard_input_can_be_enrolled_and_verified(cli, simulate, monkeypatch):
    for command, day in [("enroll", 0), ("verify", 1)]:
        lines = "\n".join(map(str, simulate(3, day).signal)).encode()
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(lines)))
        assert cli(command, "g.db", "a", "-", "--fs", 250).code == 0
    assert "give --fs" in cli("verify", "g.db", "a", "-").err


def test_an_empty_key_makes_no_gallery(cli, as_file, simulate, monkeypatch, tmp_path):
    enroll = "enroll", "new.db", "Ann", as_file(simulate(), "ann.csv")
    (tmp_path / "key.txt").write_text("\n")
    assert "key.txt is empty" in cli(*enroll, "--key-file", "key.txt").err
    monkeypatch.setenv("ECGBIO_KEY", "")
    assert "ECGBIO_KEY is empty" in cli(*enroll).err
    assert not (tmp_path / "new.db").exists()

import ecgbio
from ecgbio._report import exports


def figures(out, people):
    ecgbio.compare("beat-pca", f"simulated:people={people},days=2,records=1,seconds=8", out=out)
    return {path.name: path.read_bytes() for path in (out / "figures").iterdir()}


def test_figures_are_drawn_again_only_for_other_results(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGBIO_CACHE", str(tmp_path / "cache"))
    first = figures(tmp_path / "first", people=3)
    monkeypatch.setattr(exports, "export", lambda *arguments: {"figures/new.svg": b"new"})
    assert "ranking.pdf" in first
    assert figures(tmp_path / "same", people=3) == first
    assert figures(tmp_path / "other", people=4) == {"new.svg": b"new"}

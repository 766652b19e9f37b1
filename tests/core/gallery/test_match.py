import ecgbio
from ecgbio import Gallery


def test_match_decides_as_a_gallery_does(cli, as_file, simulate, tmp_path):
    gallery = Gallery(tmp_path / "g.db")
    gallery.enroll("a", simulate(3))
    found, usual = ecgbio.match(simulate(3), simulate(3, 1)), gallery.verify("a", simulate(3, 1))
    assert (found.score, found.threshold) == (usual.score, usual.threshold)
    first, same, other = (as_file(simulate(*who), f"{who}.csv") for who in [(3,), (3, 1), (1,)])
    assert [cli("match", first, second).code for second in (same, other, "absent.csv")] == [0, 1, 2]

from ecgbio._harness.results import _worse_mixtures


def test_a_mixture_is_held_against_branches_with_its_swept_values():
    def row(name, rank1, seconds, **more):
        about = {"pipeline": f"{name}{seconds}", "spec": {"name": name}, "error": None}
        return about | {"rank1": rank1, "eer": 0.1, "swept": {"probe-seconds": seconds}} | more

    mixtures = [row("m", 0.5, 2), row("m", 0.7, 9)]
    branches = [row("b", 0.5, 2, branch_of="m"), row("b", 0.8, 9, branch_of="m")]
    assert list(_worse_mixtures(mixtures + branches, "d")) == [
        "m9 (rank-1 70.0%, EER 10.0%) is worse than its branch b9 (rank-1 80.0%, EER 10.0%) on d"
    ]

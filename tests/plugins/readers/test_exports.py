import pytest

RATES = {
    "opensignals.txt": 1000,
    "biosppy.txt": 1000,
    "polar-ecglogger.csv": 130.16,
    "physiobank-samples.csv": 360,
    "faros.EDF": 500,
    "03700181": 500,
    "v102s.hea": 250,
    "041s": 500,
}


def test_every_export_of_one_person_is_that_person(cli, data, ecgid_gallery):
    files = sorted((data / "exports/same-person").iterdir())
    assert len(files) == 7
    for file in files:
        ran = cli(
            "identify", ecgid_gallery, file, "--json", *["--fs", 256] * ("counts" in file.name)
        )
        assert (ran.code, ran.json[0]["subject"]) == (0, "Person_26"), file.name


@pytest.mark.parametrize("name", RATES)
def test_real_exports_have_the_right_rate(cli, data, name):
    ran = cli("inspect", data / "exports/real" / name, "--json")
    assert ran.json[0]["fs"] == pytest.approx(RATES[name], abs=0.01)
    assert ran.code == (3 if name in ("faros.EDF", "041s") else 0)


def test_a_noisy_lead_points_to_the_others(cli, data):
    assert "--lead can choose III, V" in cli("inspect", data / "exports/real/041s").out
    assert (
        cli("inspect", data / "exports/real/041s", "--lead", "III", "--json").json[0]["seconds"]
        == 16
    )

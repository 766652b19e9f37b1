import ecgbio


def test_every_public_name_imports():
    assert "Gallery" in ecgbio.__all__
    assert all(getattr(ecgbio, name) for name in ecgbio.__all__)

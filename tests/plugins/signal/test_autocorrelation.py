import numpy as np

from ecgbio_plugins.signal.autocorrelation import autocorrelation


def test_autocorrelation_by_hand():
    np.testing.assert_allclose(
        autocorrelation(np.array([[1.0, 2, 3]]), 4), [[1, 8 / 14, 3 / 14, 0]], atol=1e-12
    )

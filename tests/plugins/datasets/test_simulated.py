import numpy as np

import ecgbio


def test_a_simulated_person_does_not_depend_on_the_cohorts_size():
    few, many = (ecgbio.entries(f"simulated:people={n}")[7].load() for n in (2, 30))
    np.testing.assert_array_equal(few.signal, many.signal)

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ecgbio_plugins.readers import cells


@given(
    st.lists(st.datetimes(), min_size=1, max_size=5),
    st.sampled_from(["{:%H:%M:%S.%f}", "{:%m/%d %H:%M:%S,%f}+01:00", "{:%I:%M:%S %p}", "{}"]),
)
def test_times_read_the_same_together_as_alone(moments, form):
    texts = [form.format(moment) for moment in moments]
    alone = [cells.time_of_day(text) for text in texts]
    np.testing.assert_allclose(cells.times_of_day(texts)[0], alone, rtol=0, atol=1e-9)


@given(
    st.floats(-1e9, 1e9), st.sampled_from(["{!r}", "{:.6e}", "{:,.4f}", " {:+.4f} "]), st.booleans()
)
def test_numbers_in_either_convention(value, form, continental):
    text = form.format(value)
    written = text.translate(str.maketrans(",.", ".,")) if continental else text
    assert cells.number(written) == float(text.replace(",", ""))

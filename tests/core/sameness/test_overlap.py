from hypothesis import given
from hypothesis import strategies as st

from ecgbio import overlapping

SPANS = st.lists(
    st.tuples(st.sampled_from("rs"), st.integers(0, 20), st.integers(1, 8)), max_size=8
)


@given(SPANS, SPANS)
def test_rows_overlap_if_they_share_a_moment_of_one_recording(enrolled, probes):
    taken = {(key, start + i) for key, start, length in enrolled for i in range(length)}
    expected = [any((key, start + i) in taken for i in range(n)) for key, start, n in probes]
    spans = ([(k, t / 10, t / 10 + n / 10) for k, t, n in rows] for rows in (enrolled, probes))
    assert overlapping(*spans).tolist() == expected

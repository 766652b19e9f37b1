import datetime

from hypothesis import given
from hypothesis import strategies as st

from ecgbio import EcgbioError
from ecgbio_plugins.datasets.dates import parse_dates


@given(
    st.lists(st.dates(datetime.date(1970, 1, 1), datetime.date(2060, 1, 1)), min_size=1),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%Y%m%d", "%B %d, %Y"]),
)
def test_dates_are_right_or_refused(dates, form):
    try:
        assert list(parse_dates(dict(enumerate(d.strftime(form) for d in dates))).values()) == dates
    except EcgbioError:
        assert "/" in form
        assert max(date.day for date in dates) <= 12

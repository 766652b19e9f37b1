"""The promise that lets a large study score many probes in one call."""


class RowByRow:
    """A mix-in for a classifier whose score of a row does not depend on the other rows of the call.

    A classifier is normally called with the rows of one recording. In a large study, one that makes
    this promise gets the rows of many, so that it can use one matrix product for all of them.
    """


def scores_row_by_row(classifier: type) -> bool:
    """Tell whether the promise was made for this `score`, and not for one that it overrides."""
    for base in classifier.__mro__:
        if RowByRow in base.__bases__:
            return True
        if "score" in vars(base):
            break
    return False

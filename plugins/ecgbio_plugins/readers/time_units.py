"""The unit of a clock, from its name or from the size of its steps."""

import re

_UNITS = {
    r"s|secs?|seconds?|sekunden?|secondes?|segundos?": 1.0,
    r"ms|msecs?|millis(ec\w*|ek\w*)?": 1e-3,
    r"[uµμ]s|usecs?|micros(ec\w*)?": 1e-6,
    r"ns|nsecs?|nanos(ec\w*)?": 1e-9,
    r"mins?|minut(e|es|en|os)": 60.0,
    r"hrs|hours?": 3600.0,
}
_USUAL_SCALES = (1.0, 1e-3, 1e-6, 1e-9)
_PLAUSIBLE_HZ = (20, 20_000)  # a factor of 1000, so only one unit can fit
_UNIX_TIMES_S = (1e9, 2.5e9)  # the years 2001 to 2049


def seconds_per(unit: str) -> float | None:
    """Return the length of a unit of time, or None if the text is not one."""
    text = unit.strip(" ()[]'\"").lower()
    return next((scale for pattern, scale in _UNITS.items() if re.fullmatch(pattern, text)), None)


def guess_seconds_per(start: float, period: float, stated_fs: float | None) -> float | None:
    """Return the length of an unnamed unit, from a clock's first time and its step a sample."""
    for scale in (*_USUAL_SCALES, 60.0):
        if stated_fs and abs(period * scale * stated_fs - 1) < 0.02:
            return scale
    for scale in _USUAL_SCALES:
        if _UNIX_TIMES_S[0] < start * scale < _UNIX_TIMES_S[1] and period * scale < 0.5:
            return scale
    slowest, fastest = _PLAUSIBLE_HZ
    return next((s for s in _USUAL_SCALES if slowest < 1 / (period * s) <= fastest), None)

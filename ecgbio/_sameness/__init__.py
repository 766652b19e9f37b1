"""Is this the same signal, or the same person? The answers come from arrays, as named records.

The same signal is known by `landmarks` if its samples are unchanged, and otherwise by `copies`,
which lets `rhythm` propose pairs and `waveform` prove them. The same person is known by `matches`,
from each person's `rivals` and their `attributes`.
"""

"""From scores to figures: metrics, intervals, tests, thresholds and leakage."""

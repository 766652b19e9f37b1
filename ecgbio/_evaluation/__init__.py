"""From scores to figures: metrics, intervals, tests and thresholds."""

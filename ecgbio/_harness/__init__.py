"""Comparing pipelines: protocols, workers, the cache, metrics and their output."""

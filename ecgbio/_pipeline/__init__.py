"""From a spec to fitted stages."""

"""Scripts for working on ecgbio. They are not installed."""

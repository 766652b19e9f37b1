"""Reading, listing and fetching recordings."""

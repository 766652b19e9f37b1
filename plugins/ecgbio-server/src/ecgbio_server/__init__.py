"""An HTTP service and a page for an ecgbio gallery. `ecgbio-serve` starts it."""

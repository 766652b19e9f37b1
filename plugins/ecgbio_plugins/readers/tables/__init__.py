"""Text tables and spreadsheets. Their `reader` finds the `layout`, then the `values`."""

"""Text tables and spreadsheets. `reader` uses `layout` to find the columns, and then `values`."""

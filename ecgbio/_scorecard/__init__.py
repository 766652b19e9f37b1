"""The scorecard: the same tasks for every pipeline, and its place among the ranked ones.

`tasks` reads what is to be run, `running` runs it through the harness, and `cards` holds the
results. `standings` ranks them, and `tables` and `page` show them.
"""

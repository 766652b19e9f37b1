"""Where tasks run: in this process (`tasks`), in local ones (`pool`) or on Dask (`cluster`)."""

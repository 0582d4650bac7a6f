"""Tasks, their receipts, threads and Dask. Nothing here knows what the tasks are about."""

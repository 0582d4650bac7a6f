"""The run store: content-addressed zarr datasets, the tasks that made them, and the runs that used them."""

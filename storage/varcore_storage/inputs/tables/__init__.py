"""One way to see CSV, Parquet and xlsx files as a header and batches of cells."""

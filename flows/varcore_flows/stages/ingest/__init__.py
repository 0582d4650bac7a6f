"""Stage `ingest`: from input files to checked chunks in the store.

The client finds where a file can be cut. Workers parse the slices, and sort their rows by chunk.
"""

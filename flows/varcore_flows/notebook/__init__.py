"""Runs from Python: frames in, and frames out."""

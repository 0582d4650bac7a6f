"""Bytes: run files, input readers, the store and examples."""

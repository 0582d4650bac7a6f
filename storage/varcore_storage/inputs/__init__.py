"""Readers. Each returns checked arrays, or one error that lists everything wrong with the file."""

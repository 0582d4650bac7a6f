"""Scenarios, the revaluation of books under them, and the tail of the losses that result."""

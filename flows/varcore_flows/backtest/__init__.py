"""A run, rolled over past days, against the losses that followed."""

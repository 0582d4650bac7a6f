"""Forecasts of past days, the losses that followed, and the tests of one against the other."""

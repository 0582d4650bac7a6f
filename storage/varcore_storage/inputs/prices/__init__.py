"""Prices in any layout, as a grid of dates by factors that is read a slice at a time."""

"""Positions, and the formulas that price them."""

"""What can be held, one module an instrument, listed in `table.TYPES`; and the formulas that price it."""

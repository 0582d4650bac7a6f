"""One module a stage: which tasks, on which stored values. The formulas are in `varcore`."""

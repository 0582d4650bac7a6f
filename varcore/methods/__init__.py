"""The methods, one module each, listed in `varcore.catalog.METHODS`.

A module provides `measure(loss, parameters, levels) -> Measures`. If its line in the catalog names fitted
parameters, it also provides `fit(evidence, given) -> Fit`.
"""

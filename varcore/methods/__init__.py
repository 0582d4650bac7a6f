"""The methods, one module each, listed in `varcore.catalog.METHODS`.

A module provides `measure(subject, parameters, levels) -> Measures`. The subject is a node's `QuadraticLoss`, or
its `Sample` if the catalog gives the method paths. A module may also provide:

- `fit(scores, given) -> Fit`, if the catalog names fitted parameters;
- `law(parameters) -> Law`, if simulation can draw from it.
"""

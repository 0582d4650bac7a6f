"""From a node's sensitivities and the loadings to a small diagonal quadratic form."""

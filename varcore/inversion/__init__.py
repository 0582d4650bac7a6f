"""From a diagonal quadratic form and a law to tail probabilities, VaR and AVaR."""

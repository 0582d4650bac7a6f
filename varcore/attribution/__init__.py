"""Euler contributions: what each row of the inputs adds to a node's VaR and AVaR."""

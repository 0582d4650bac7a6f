"""Positions as brokers and fund houses write them, read by general rules and a vocabulary."""

"""Losses under past episodes and given shocks."""

"""Runs and backtests as files for people: a page, a workbook or a table."""

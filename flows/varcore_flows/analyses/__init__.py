"""What is done with a run once it is there: backtests, contributions, what-ifs, stress tests and reports."""

"""What is asked of a stored run: contributions, what-ifs, stress tests and reports."""

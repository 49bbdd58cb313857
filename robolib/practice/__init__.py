"""From a file of returns to a plan: reading, fitting, backtesting and advising."""

"""The trading desk: the clock, and portfolios."""

"""The trading desk: gate closure and portfolios, both driven by ticks."""

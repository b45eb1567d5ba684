"""`wattcast demo`: the whole service on one machine, with a real sample."""

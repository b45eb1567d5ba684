"""Tools for those who work on Wattcast. They are not installed."""

"""`python -m wattcast`."""

from wattcast.cli import main

main()

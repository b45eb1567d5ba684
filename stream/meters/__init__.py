"""What a meter is: its settings, its calendar and its readings."""

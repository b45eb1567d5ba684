"""What is done between readings: daily learning, weekly refits, and changes of regime."""

"""What a meter keeps, and the sizes of it."""

"""What comes into the engine and what goes out, and their JSON."""

"""What a worker shows: metrics, health, the HTTP API and the live page."""

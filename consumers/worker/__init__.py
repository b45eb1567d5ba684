"""The worker: it owns partitions, learns their readings and commits the results."""

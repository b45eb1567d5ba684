"""Readings, weather and prices, from files and services into Kafka."""

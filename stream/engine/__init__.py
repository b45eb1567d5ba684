"""Readings go in; forecasts, schedules, scores and changed state come out."""

"""The mathematics that the estimators and the live pipeline share."""

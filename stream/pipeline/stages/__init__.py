"""What each reading goes through. `step` calls the stages in order."""

"""Random models whose answers are known, to count false statuses."""

"""Check a dump of a team's design against a bundle, and find the cause of a difference."""

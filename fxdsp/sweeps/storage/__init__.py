"""Keep finished rows, and say which of them are still current."""

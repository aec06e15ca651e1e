"""The stability report of any algorithm."""

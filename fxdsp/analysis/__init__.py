"""What the points of a design hold: ranges that are measured or proved, and the faults that they show."""

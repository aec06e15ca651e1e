"""Read what a simulator or a logic analyser wrote, as columns of text with one row a clock."""

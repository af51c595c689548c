"""What is done with a fit: tables, summaries, checks and exports, from its record."""

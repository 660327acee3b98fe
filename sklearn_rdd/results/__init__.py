"""What a fit ends in, and what tables, summaries, plots and combinations read."""

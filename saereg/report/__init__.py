"""Summary tables and plots, built from plain pandas objects."""

"""Figures, from plain frames."""

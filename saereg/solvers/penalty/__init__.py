"""Penalised coefficients, and the choice of their strength."""

"""Formulas, labels and tables: the only layer that reads users' frames."""

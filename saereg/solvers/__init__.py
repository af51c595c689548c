"""Estimating equations and their solution: arrays in, frozen records out."""

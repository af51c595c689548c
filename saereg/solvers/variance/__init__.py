"""The search for the variance parameters, shared by every linear model."""

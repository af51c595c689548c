"""`Fit` and its frames: labels and delegation, and no statistics."""

"""Mean squared errors, intervals and resampling."""

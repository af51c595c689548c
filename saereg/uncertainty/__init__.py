"""Mean squared errors: analytic, pseudolinear and by resampling."""

"""The covariance V of the response as an operator; no layer ever forms it as a matrix."""

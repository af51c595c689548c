"""The objects users get back, which put labels on an estimator's arrays."""

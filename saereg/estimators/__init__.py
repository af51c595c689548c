"""Fitted models on bare arrays. Each holds the method that fitted it, and its predictors."""

"""Fitted models on bare arrays: each can predict, simulate and refit itself."""

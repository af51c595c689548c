"""A survey's design, and the estimates from each area's own sample."""

"""The distribution of each target given the data, averaged over the variance parameters.

Estimates at one value of those parameters ignore that it is itself estimated, and are at their
most confident when a variance is wrongly put at zero. Here every plausible value counts, with the
weight `restricted likelihood * prior` (Datta, Rao and Smith 2005). No random numbers are used.
"""

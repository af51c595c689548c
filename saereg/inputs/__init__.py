"""What a model is given: areas, units, populations, neighbours, periods and transformations."""

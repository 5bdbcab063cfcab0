"""Cities, towns and rural areas on a population grid, by the Degree of Urbanisation."""

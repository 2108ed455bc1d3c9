"""Read a Pyomo model. Only `walk` and `snapshot` need Pyomo itself."""

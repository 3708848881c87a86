"""Other programs that answer the same questions. scipy's Dijkstra is in benchmarks.arcs."""

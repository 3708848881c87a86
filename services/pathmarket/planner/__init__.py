"""The planner service: a graph in memory, kept current by events, and searches over it."""

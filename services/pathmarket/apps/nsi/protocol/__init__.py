"""NSI Connection Service v2 on the wire, for both roles. Nothing here knows the market."""

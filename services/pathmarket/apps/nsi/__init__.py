"""NSI Connection Service v2: the market as a provider agent and as a requester."""

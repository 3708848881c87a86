"""The market as a requester agent: the provider's agent books each span at the provider's own NSI agent."""

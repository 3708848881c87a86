"""The contract service: the life of a contract from booking to its end."""

"""What a webhook's receiver gets, and the guarded HTTP client that sends it."""

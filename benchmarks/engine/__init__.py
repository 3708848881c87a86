"""The rows that measure the engine alone: a request message in, and a response message out."""

"""The API over HTTP and JSON. It is a client of the gRPC API, and is derived from the protos' descriptors."""

"""What every service needs to run: gRPC, settings, authentication and logs."""

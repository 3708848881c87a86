"""The deployment of docker-compose.yml as local processes, for `make cluster` and the tests."""

"""The advertisement service: the rules for publishing, changing and withdrawing offers."""

"""Where providers publish, change and withdraw offers."""

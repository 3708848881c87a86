"""What a contract costs, on which terms, and when it is paid."""

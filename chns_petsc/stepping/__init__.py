"""One step of the scheme, its history, its constraints and its energy budget; and the choice of dt."""

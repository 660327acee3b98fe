"""User input to a validated `Observations`. Every message about the input lives here."""

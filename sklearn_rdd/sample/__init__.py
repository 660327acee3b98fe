"""User input to a validated `Study`. Every message about the input lives here."""

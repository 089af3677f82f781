"""The compiled inner loops. Private: they trust their arguments."""

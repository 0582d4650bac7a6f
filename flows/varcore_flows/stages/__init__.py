"""The stages. Each module plans its tasks on the client, and defines the functions that workers run."""

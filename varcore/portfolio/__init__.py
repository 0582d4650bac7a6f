"""Books, and the sensitivities that they hold."""

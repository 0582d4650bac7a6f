"""How each type lies in a dataset. Importing a module declares its layouts, which are the store's format."""

"""A run's figures, challenged: by a second opinion on each node, and by how much hangs on suspect moves."""

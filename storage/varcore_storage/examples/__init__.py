"""Ready-made run files with their inputs."""

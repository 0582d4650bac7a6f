"""From readers to checked inputs, cut into chunks of factors. Each `ingest_` function is a task."""

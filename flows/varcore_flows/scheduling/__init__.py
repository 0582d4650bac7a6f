"""The Prefect flows. Importing one of them imports Prefect."""

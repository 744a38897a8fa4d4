"""Read and write files. Nothing here needs a scenario."""

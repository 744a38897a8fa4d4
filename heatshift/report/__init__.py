"""Results for people: summaries, pages and files."""

"""The guided set-up: what Home Assistant knows of a home, and the files that are made of it."""

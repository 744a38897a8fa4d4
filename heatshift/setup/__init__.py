"""The set-up from Home Assistant: its questions, and the files that are made of the answers.

The terminal's `heatshift setup` and the wizard on the page share it.
"""

"""The controllers and planners behind each strategy's name."""

"""Figures, widgets, pages and the command line."""

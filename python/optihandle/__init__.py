"""Optimisation on one problem handle."""

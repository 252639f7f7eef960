"""Bayesian optimal designs for blocked experiments with yes/no or count responses."""

"""Estimators, recipes, validation and decoder files."""

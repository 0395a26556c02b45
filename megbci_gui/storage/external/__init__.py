"""Readers for recordings that other programs wrote."""

"""Permeability from pumping tests."""

"""Households, PEVs, PV, outages, transformers and batteries."""

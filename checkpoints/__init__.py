"""Shipped weights, installed as smd.checkpoints."""

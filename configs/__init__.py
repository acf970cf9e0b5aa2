"""Hydra configs, installed as smd.configs."""

"""Inference: from shots to defects, and from defects to logits."""

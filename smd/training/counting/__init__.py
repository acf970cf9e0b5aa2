"""Trains the paper's architecture to count, so that its mean over defects carries a parity.

A logical flip is the parity of a count: of the errors that cross the middle of the patch, plus the
defects on the observable's side. Each defect adds its share to one channel of its state, and the
readout takes the parity of the sum.
"""

"""Belief propagation over both bases, then ordered statistics. The C++ starts in decoder.h."""

"""Processors, real and virtual, and the compiler for them."""

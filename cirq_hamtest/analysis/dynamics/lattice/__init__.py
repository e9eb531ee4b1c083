"""The local series: a model of wide lattices at short times, and what is read from its fit."""

"""The Zeno tester: its circuits, the control of a "far", and the checks of the bare box."""

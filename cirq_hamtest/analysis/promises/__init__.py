"""Whether counts contradict what a box promises, and why."""

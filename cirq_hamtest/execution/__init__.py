"""The protocol base class, and the one runner that executes its rounds."""

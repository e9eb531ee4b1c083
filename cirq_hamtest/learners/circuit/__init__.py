"""Learning the gates of a whole circuit."""

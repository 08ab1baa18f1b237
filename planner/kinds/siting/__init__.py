"""Where to put batteries in a network, and how large."""

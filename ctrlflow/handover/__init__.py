"""The sampled controller, described once, and the four forms that are read from that description."""

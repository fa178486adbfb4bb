"""All matplotlib code. A result's ``.plot()`` hands these functions plain arrays to draw."""

"""What a law is made of: signals, states and stages; its equilibria; and the models of a vehicle and a line."""

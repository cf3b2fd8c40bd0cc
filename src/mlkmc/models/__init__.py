"""What is simulated: one protocol, and the two kinds of model that satisfy it."""

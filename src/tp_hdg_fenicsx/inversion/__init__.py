"""From recorded traces back to the rock: observed data, misfits, and gradients for users and optimisers."""

"""What all fits share: criteria, descent, uncertainty and results."""

"""Linear analysis: frequency response, stability, margins, time response and state space."""

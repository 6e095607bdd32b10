"""The instrument panel study behind `xiloop demo`. It uses only the public interface."""

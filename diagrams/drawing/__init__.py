"""The structural scheme of a diagram: its layout in columns, and its picture."""

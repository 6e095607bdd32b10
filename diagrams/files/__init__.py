"""Diagrams as JSON files. docs/files.md defines the format."""

"""An audit of exact values: random hostile books, held against an oracle that shares no code with the package."""

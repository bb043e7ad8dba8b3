"""Long arcs: days that were solved alone are tied together at midnight. docs/arcs.md has the method."""

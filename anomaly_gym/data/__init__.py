"""Users' own measurements: reading them, fitting f and g, replaying and calibrating."""

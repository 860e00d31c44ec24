"""Users' own measurements: fitting f and g, calibrating, and searching step by step."""

"""The lab: one HTML file in which a class plays the search."""

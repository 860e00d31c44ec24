"""Colours from Okabe and Ito's palette, which colour-blind viewers can tell apart."""

BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
VERMILION = "#D55E00"
PALE_ORANGE = "#FBEBC8"
SKY = "#56B4E9"
GRID = "#E4E6E8"
GREY = "#9AA0A6"
INK = "#202124"
SERIES = (BLUE, VERMILION, GREEN, ORANGE, "#CC79A7", SKY, INK, GREY)
MARKERS = "osD^vPX"

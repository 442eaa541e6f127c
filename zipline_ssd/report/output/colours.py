"""The colours of every chart."""

STRATEGY = "#1f5fa8"
INDEX = "#6b7280"
BAD = "#c2410c"
BAND = "#dbe4f0"
INK = "#1c2430"
FRAME = "#b8bfca"
GRID = "#e8ebf0"
LABEL = "#4b5563"
# For several series at once; told apart with the common kinds of colour blindness too.
COLOURS = (STRATEGY, "#e69f00", "#009e73", "#cc79a7", "#56b4e9", BAD, "#5b3a94", "#8a7b00")

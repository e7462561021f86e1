import sys

from stochjax.cli import program

sys.exit(program())

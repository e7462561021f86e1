import sys

from stochjax.cli import main

sys.exit(main())

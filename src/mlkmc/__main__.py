import sys

from mlkmc.cli import main

sys.exit(main())

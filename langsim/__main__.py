import sys

from langsim.cli.main import start

sys.exit(start())

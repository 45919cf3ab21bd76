import sys

from langsim.cli.main import main

sys.exit(main())

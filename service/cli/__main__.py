import sys

from epishift.service.cli import main

sys.exit(main())

import sys

from spark_sketches.cli.main import main

sys.exit(main())

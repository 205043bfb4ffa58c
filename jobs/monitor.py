"""spark-submit jobs/monitor.py CONF [--set key=value ...]"""

import sys

from cardrisk.cli import main

if __name__ == "__main__":
    main(["monitor", *sys.argv[1:]])

"""Where released imports of `cardrisk.models` lead. Nothing in the package uses them."""

import sys

from cardrisk.exposure import model as exposure
from cardrisk.lgd import model as lgd

sys.modules.update({f"{__name__}.exposure": exposure, f"{__name__}.lgd": lgd})

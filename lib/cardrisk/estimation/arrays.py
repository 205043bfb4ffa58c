"""NumPy arrays as fields of the pydantic classes that are saved as JSON."""

from typing import Annotated

import numpy as np
from pydantic import PlainSerializer, PlainValidator

Array = Annotated[
    np.ndarray,
    PlainValidator(lambda values: np.asarray(values, dtype=float)),
    PlainSerializer(lambda array: array.tolist()),
]
#: What a pass over the rows adds up.
Sums = tuple[np.ndarray, ...]

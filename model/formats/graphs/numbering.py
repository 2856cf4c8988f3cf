"""Finding the numbers of a block's vertices. A dict would be asked for most of them again in every block."""

from itertools import compress, islice, repeat

import numpy as np
import pyarrow as pa

from ...packing import Column, Numbers, distinct, kernels

LISTED_FOR_EACH = 2  # Of a block's ids, as Arrow hashes the list anew every time. Those met first are met most.


class Numbering:
    def __init__(self, numbers: dict[str, int]) -> None:
        """`numbers` count up from 0, and may grow."""
        self._numbers = numbers
        self._listed = pa.array([], pa.string())

    def find(self, ids: Column) -> tuple[Numbers, list[str]]:
        """Each id's number, and the ids that have none yet, in the order met. Those are given the next numbers."""
        numbers, most = self._numbers, LISTED_FOR_EACH * len(ids)
        if len(self._listed) < min(len(numbers), most):
            later = pa.array(list(islice(numbers, len(self._listed), most)), pa.string())
            self._listed = pa.concat_arrays([self._listed, later])
        places = kernels.index_in(ids, self._listed[:most])
        result = places.fill_null(-1).to_numpy(zero_copy_only=False, writable=True)
        names, which = distinct(ids.filter(places.is_null()))
        found = np.fromiter(map(numbers.get, names, repeat(-1)), np.int32, len(names))
        new = list(compress(names, (found < 0).tolist()))
        found[found < 0] = np.arange(len(numbers), len(numbers) + len(new))
        result[result < 0] = found[which]
        return result, new

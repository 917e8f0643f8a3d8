"""What the estimators of y = θᵀx share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtrls.estimators import checks, kinds, saved_values
from rtrls.estimators.base import Estimator
from rtrls.estimators.build import checked_options
from rtrls.jit.lanes import padded
from rtrls.kernels.blocks import Blocks, whitening_method
from rtrls.kernels.model import step_by_method


class Regression(Estimator):
    def _set_up_regression(
        self,
        n: int,
        outputs: int,
        offset: bool,
        attraction: ArrayLike | None,
        block_cov: Any,
        **options: Any,
    ) -> None:
        offset = checks.switch("offset", offset)
        n = checks.whole_number("n", n, 0 if offset else 1, checks.MAX_PARAMETERS)
        outputs = checks.whole_number("outputs", outputs, 1, checks.MAX_PARAMETERS)
        options = checked_options(n + offset, outputs, **options)
        arguments = {"n": n, "outputs": outputs, "offset": offset}
        fields: dict[str, Any] = {"inputs": n, "offset": offset}
        if block_cov is not None:
            options["block_cov"] = cov = checks.covariance("block_cov", block_cov, None)
            checks.cholesky("block_cov", cov)
            method = whitening_method(cov, outputs, padded(n + offset) + padded(outputs))
            fields |= {"step": step_by_method, "method": method}
        self._set_up(n + offset, outputs, arguments, options, attraction, **fields)

    def _describe_method(self) -> dict[str, Any]:
        blocks = self._model.method.state
        if not isinstance(blocks, Blocks):
            return {}
        kept, columns = blocks.kept, saved_values.unpadded(self._model.factor, self.outputs)
        return {
            "block": {
                "place": blocks.place,
                "places": blocks.places[:kept].tolist(),
                "cholesky": blocks.lower[:kept, :kept].copy(),
                "whitened": blocks.whitened[:kept, columns],
            }
        }

    def _restore_method(self, state: dict[str, Any]) -> None:
        blocks = self._model.method.state
        if not isinstance(blocks, Blocks):
            return
        saved, last = state["block"], len(blocks.cov) - 1
        blocks.place = checks.whole_number("place", saved["place"], 0, last)
        blocks.kept = kept = checks.whole_number("rows", len(saved["places"]), 0, blocks.place)
        blocks.places[:kept] = [checks.whole_number("place", at, 0, last) for at in saved["places"]]
        columns = saved_values.unpadded(self._model.factor, self.outputs)
        saved_values.fill(blocks.lower, np.s_[:kept, :kept], saved["cholesky"])
        saved_values.fill(blocks.whitened, np.s_[:kept, columns], saved["whitened"])


# Pickles of release 0.1.0 look for their classes in this module.
__getattr__ = kinds.class_named

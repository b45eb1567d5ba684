"""What the batch estimators share: scikit-learn's conventions, without needing scikit-learn."""

import inspect
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from stream.basics.compiled import Array
from stream.basics.errors import InputError, SettingsError
from stream.estimators.metrics import r2


def finite(values: ArrayLike, name: str, dimensions: int) -> Array:
    """An array of floats. One NaN would spoil a model for good, so it is refused."""
    try:
        array = np.ascontiguousarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold only numbers: {error}") from None
    if array.ndim != dimensions:
        raise InputError(f"{name} must have {dimensions} dimensions, and has {array.ndim}")
    if not np.isfinite(array).all():
        raise InputError(
            f"{name} has NaN or infinity in row {np.argwhere(~np.isfinite(array))[0, 0]}"
        )
    return array


def training_data(X: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
    """Rows and targets that fit together."""
    rows, targets = finite(X, "X", 2), finite(y, "y", 1)
    if len(rows) != len(targets) or not len(rows):
        raise InputError(f"X has {len(rows)} rows and y has {len(targets)}; give as many, and some")
    return rows, targets


def require_positive(**settings: float) -> None:
    """Raises `SettingsError` for the first that is not."""
    for name, value in settings.items():
        if not value > 0:
            raise SettingsError(f"{name} must be above zero, and is {value}")


class BatchRegressor:
    """A subclass keeps its arguments as they are given, and defines `_fit` and `_predict`."""

    n_features_in_: int

    def _fit(self, rows: Array, targets: Array) -> None:
        raise NotImplementedError

    def _predict(self, rows: Array) -> Array:
        raise NotImplementedError

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn from rows `X` and targets `y`, afresh."""
        rows, targets = training_data(X, y)
        self._fit(rows, targets)
        self.n_features_in_ = rows.shape[1]
        return self

    def predict(self, X: ArrayLike) -> Array:
        """A value for each row."""
        if not hasattr(self, "n_features_in_"):
            raise InputError(f"this {type(self).__name__} has not been fitted; call fit first")
        if (rows := finite(X, "X", 2)).shape[1] != self.n_features_in_:
            raise InputError(
                f"X has {rows.shape[1]} columns, and was fitted with {self.n_features_in_}"
            )
        return self._predict(rows)

    def score(self, X: ArrayLike, y: ArrayLike) -> float:
        """R² of the predictions."""
        return r2(y, self.predict(X))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments."""
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Self:
        """Change some of them."""
        if unknown := params.keys() - self.get_params().keys():
            raise SettingsError(f"{type(self).__name__} has no parameter {min(unknown)!r}")
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.get_params().items())
        return f"{type(self).__name__}({arguments})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags, Tags, TargetTags  # Only scikit-learn calls this.

        return Tags("regressor", TargetTags(required=True), regressor_tags=RegressorTags())

"""Where every plot gets its figure. pyplot is never imported, so the user's backend stays as is."""

from typing import TYPE_CHECKING, Any

from .._core.checks import import_extra

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def panels(
    rows: int = 1,
    columns: int = 1,
    *,
    figure: "Figure | None" = None,
    size: tuple[float, float] = (6.0, 3.6),
    **options: Any,
) -> "tuple[Figure, list[Any]]":
    """Return a figure and a flat list of new axes on it, row by row.

    Every public plot takes ``figure=None``, hands it here and returns the figure: a user who
    wants a window passes ``plt.figure()``. ``size`` is that of one panel of a new figure, in
    inches, and ``options`` go to `Figure.subplots`.
    """
    if figure is None:
        figure = import_extra("matplotlib.figure", "plot").Figure(
            figsize=(size[0] * columns, size[1] * rows), layout="constrained"
        )
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).flat)

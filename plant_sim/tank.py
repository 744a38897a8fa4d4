"""Water moving through the tank's layers."""

from functools import reduce

from building.algebra import Value, maximum, minimum


def carried_kw(layers_c: list[Value], charge_kw_k: Value, draw_kw_k: Value) -> list[Value]:
    """The heat that two loops carry into each layer, from the top down. It sums to zero.

    The heat pump's loop takes water from the bottom and returns it to the top; the floor's loop
    does the reverse. Only their difference passes through the tank. What each loop gains or loses
    outside the tank is not counted here.
    """
    down_kw_k, up_kw_k = maximum(charge_kw_k - draw_kw_k, 0), maximum(draw_kw_k - charge_kw_k, 0)
    heat_kw: list[Value] = [0.0] * len(layers_c)
    heat_kw[0] += charge_kw_k * (layers_c[-1] - layers_c[0])
    heat_kw[-1] += draw_kw_k * (layers_c[0] - layers_c[-1])
    for upper in range(len(layers_c) - 1):
        difference_k = layers_c[upper] - layers_c[upper + 1]
        heat_kw[upper] -= up_kw_k * difference_k
        heat_kw[upper + 1] += down_kw_k * difference_k
    return heat_kw


def buoyant(layers_c: list[Value]) -> list[Value]:
    """Mix each layer with the one above it where that one is colder. The layers are equal."""
    mixed_c = list(layers_c)
    for upper in reversed(range(len(mixed_c) - 1)):
        rise_k = maximum(mixed_c[upper + 1] - mixed_c[upper], 0) / 2
        mixed_c[upper] = mixed_c[upper] + rise_k
        mixed_c[upper + 1] = mixed_c[upper + 1] - rise_k
    return mixed_c


def risen(layers_c: list[Value]) -> list[Value]:
    """The same, but carried through until no layer is warmer than the one above.

    A coil at the bottom needs that. It is the isotonic regression, in its min-max form.
    """
    count = len(layers_c)

    def mean_c(first: int, last: int) -> Value:
        return sum(layers_c[first : last + 1]) / (last + 1 - first)

    return [
        reduce(
            minimum,
            (reduce(maximum, (mean_c(j, k) for k in range(i, count))) for j in range(i + 1)),
        )
        for i in range(count)
    ]

"""The controller's settings, and the names of its strategies and solvers."""

from typing import Literal, get_args

from pydantic import Field

from building.parameters import Parameters

SolverName = Literal["piqp", "ipopt", "daqp"]
Strategy = Literal[
    "curve",
    "left-alone",
    "sc-mpc",
    "tc-mpc",
    "t-lift",
    "least-electricity",
    "least-price",
    "price-threshold",
    "economic",
    "bound",
]
STRATEGIES: tuple[Strategy, ...] = get_args(Strategy)
REFERENCES: tuple[Strategy, ...] = ("curve", "left-alone")
"""The strategies that make no plan, and that others are compared with."""
THROUGH_SG_READY = (*REFERENCES, "least-electricity", "economic")
"""The strategies that can drive a unit by SG-Ready states. The others plan a power."""


class ControlSettings(Parameters):
    """The controller."""

    strategy: Strategy = Field(
        "economic",
        description="economic plans for the least cost; curve is the tuned heating curve; "
        "left-alone sends nothing; bound is the optimum of the whole period, with perfect "
        "knowledge. docs/strategies.md has the others.",
    )
    horizon_h: int = Field(24, ge=4, le=72, description="How far ahead each plan looks.")
    fine_horizon_h: int = Field(
        2, ge=1, le=72, description="Beyond this, a plan's steps are whole hours."
    )
    tank_losses: bool = Field(True, description="Whether plans count the tank's losses.")
    max_lift_k: float = Field(
        2.0,
        ge=0,
        le=10,
        description="How far t-lift may raise the room, within the band (ΔT_z,max).",
    )
    price_threshold: float = Field(
        0.7, ge=0, le=2, description="price-threshold stores below this share of the mean (f_PO)."
    )
    surplus_threshold: float = Field(
        0.25, gt=0, le=2, description="And once PV's surplus is this share of its power (f_ON)."
    )
    heater_at_negative_prices: bool = Field(
        False, description="Let the element run because electricity is free or paid for."
    )
    cold_penalty_kwh_per_kh: float = Field(
        60.0,
        gt=0,
        le=10_000,
        description="A kelvin-hour below the band costs as much as this much electricity "
        "at the plan's highest price.",
    )
    warm_penalty_kwh_per_kh: float = Field(
        3.0, gt=0, le=10_000, description="The same for a kelvin-hour above the band."
    )
    margin_factor: float = Field(
        1.0,
        ge=0,
        le=10,
        description="Scales the margin that plans keep above the band's lower edge; 0 for none.",
    )
    solvers: tuple[SolverName, ...] = Field(
        ("piqp", "ipopt", "daqp"),
        min_length=1,
        description="In order of preference. The first two that load are used.",
    )
    max_solver_iterations: int = Field(
        200, ge=1, le=10_000, description="A solve that needs more counts as failed."
    )

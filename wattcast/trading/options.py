"""The settings that turn a schedule into bids, or into a schedule document."""

from pathlib import Path
from string import ascii_uppercase, digits
from typing import Annotated

from pydantic import AfterValidator, Field

from stream.meters.gates import ProductMinutes
from stream.meters.setting_types import FrozenSettings

_EIC_ALPHABET = f"{digits}{ascii_uppercase}-"  # A character's position is its value.


def _verify_check_character(code: str) -> str:
    """Return an Energy Identification Code, or raise `ValueError` if its last character is wrong.

    By ENTSO-E's reference manual, the characters' values times their weights, which fall from 16
    to 1, add up to a multiple of 37. No code that would end in a hyphen is ever issued.
    """
    weights = range(len(code), 0, -1)
    weighted_sum = sum(
        weight * _EIC_ALPHABET.index(character)
        for weight, character in zip(weights, code, strict=True)
    )
    if weighted_sum % len(_EIC_ALPHABET) or code.endswith("-"):
        raise ValueError(f"{code} has a typo: its last character does not check the others")
    return code


# An Energy Identification Code, which names a party or an area in Europe's markets.
EicCode = Annotated[
    str, Field(pattern=r"^[0-9]{2}[A-Z][A-Z0-9-]{13}$"), AfterValidator(_verify_check_character)
]


class TradingOptions(FrozenSettings):
    """The settings of the files that `--bids` and the desk's downloads write."""

    product_minutes: ProductMinutes | None = Field(
        default=None,
        description="The length of a product, for a gate that states none: 15, 30 or 60 minutes."
        " By default, the shortest that holds an interval.",
    )
    lot_mw: float = Field(
        default=0.001,
        ge=1e-6,
        le=1e4,
        description="The smallest volume that is traded, in MW, for a gate that states none.",
    )
    hedges: Path | None = Field(
        default=None, description="A file of the volumes that were bought or sold ahead, in MW."
    )
    sender_eic: EicCode | None = Field(
        default=None, description="Your Energy Identification Code (EIC), for a schedule document."
    )
    receiver_eic: EicCode | None = Field(
        default=None, description="The system operator's EIC, for a schedule document."
    )
    area_eic: EicCode | None = Field(
        default=None, description="The scheduling area's EIC, for a schedule document."
    )

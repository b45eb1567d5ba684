"""The settings of `wattcast weather`, and of the outside forecasts that come from files."""

from pydantic import Field, SecretStr

from producers.files.options import Duration
from producers.kafka.connection import WebAddress
from stream.meters.setting_types import FrozenSettings


class Station(FrozenSettings):
    """A place to fetch weather forecasts for."""

    latitude: float = Field(ge=-90, le=90, description="The station's latitude, in degrees north.")
    longitude: float = Field(
        ge=-180, le=180, description="The station's longitude, in degrees east."
    )


class WeatherOptions(FrozenSettings):
    """Which places `wattcast weather` fetches forecasts for, and from which server."""

    stations: dict[str, Station] = Field(
        default={}, description="The position of each station, by its name."
    )
    weather_url: WebAddress | None = Field(
        default=None, description="A server to ask in place of Open-Meteo's own."
    )
    weather_key: SecretStr | None = Field(
        default=None, description="The API key for Open-Meteo's paid tiers."
    )


class BlendOptions(FrozenSettings):
    """When an outside forecast counts as known, if its file or frame does not say."""

    blend_notice: Duration = Field(
        default="24h",
        validate_default=True,
        description="How long before its day an outside forecast with no `issued` was known.",
    )

"""What the names of columns and channels mean."""

import re
import unicodedata

from stream.basics.units import UNITS, Unit


def words(text: str) -> list[str]:
    """The words of a name, in lower case and without accents."""
    text = re.sub(r"(?<![A-Za-z])[kKmMgG]?[wW][hH]?(?![a-z])", lambda unit: unit[0].lower(), text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    plain = unicodedata.normalize("NFKD", text.casefold()).encode("ascii", "ignore").decode()
    return re.findall(r"[a-z]+|\d+", plain)


def key(text: str) -> str:
    """A name with nothing left that a person or a program might write differently."""
    return "".join(words(text))


class Terms:
    """Words that show what a column is for. Run-together names count too, as `startdate` does."""

    def __init__(self, whole: str, parts: str = "") -> None:
        self._whole, self._parts = frozenset(whole.split()), parts.split()

    def name(self, text: str) -> bool:
        """Whether the text has one of the words."""
        return not self._whole.isdisjoint(words(text)) or any(p in key(text) for p in self._parts)


TIME = Terms(
    "ts tstp dt t tag day jour ymd zeit heure heures epoch unix von bis", "time date datum"
)
START = Terms("from von ab debut", "start begin")
END = Terms("to bis fin ende he until end ending", "enddate endtime timeend hourending")
PERIOD = Terms("period sp hour he hr interval slot hh stunde", "period")
TEMPERATURE = Terms("temp tmp tair tmax celsius t2m", "temperatur drybulb")
IRRADIANCE = Terms(
    "ghi ssrd swgdn rsds insolation",
    "irradia radiation strahlung straling rayonnement radiacion solarrad",
)
WIND = Terms("wind ws wspd vent viento vind", "windspeed windgeschw windsnel")
# Other weather with those words in its name, and generation by the sun or the wind.
NOT_WEATHER = Terms(
    "dir direct diffuse dni dhi gust gusts dew chill",
    "direction richtung dewpoint generat capacity product",
)
KELVIN = Terms("k kelvin")
FAHRENHEIT = Terms("f degf fahrenheit")
HOLIDAY = Terms("feiertag ferie", "holiday")
UNIT = ("unit", "units", "uom", "einheit", "unite", "unitofmeasure", "unitofmeasurement")
LOAD_WORDS = (
    frozenset(
        [
            "value",
            "values",
            "load",
            "demand",
            "consumption",
            "usage",
            "energy",
            "power",
            "reading",
            "read",
            "quantity",
            "actual",
            "total",
            "net",
            "active",
            "electricity",
            "wert",
            "last",
            "verbrauch",
            "leistung",
            "valeur",
            "consommation",
            "puissance",
            "consumo",
            "verbruik",
            "y",
            "per",
            "half",
            "hour",
            "hh",
            "in",
        ]
    )
    | UNITS.keys()
)
LOAD = Terms(" ".join(LOAD_WORDS - {"total", "actual", "per", "half", "hour", "hh", "in", "read"}))
NOT_LOAD = Terms(
    "rrp eur gbp usd aud preis kosten prix cout status flag quality estimated year month weekday"
    " dow index unnamed voltage volt volts current amps frequency hz kvar kvarh varh kva pf"
    " humidity wind dew rain pressure lat lon latitude longitude notes register minutes duration",
    "price cost forecast prevision prognose tariff serial account device reactive workday",
)
# In order of preference.
METER = (
    *("meter", "meterid", "nmi", "mpan", "mprn", "lclid", "prm", "identifiantprm", "pod", "cups"),
    *("zahlpunkt", "zaehlpunkt", "marktlokation", "zahler", "compteur", "loadarea", "site"),
    *("siteid", "customer", "customerid", "household", "householdid", "uniqueid", "id", "region"),
    *("regionid", "metername", "meternumber", "meterno", "meterserialnumber", "area", "zone"),
    *("building", "accountnumber", "account", "name"),
)
CHANNEL = (
    *("readtype", "congen", "registercode", "nmisuffix", "suffix", "channel", "direction"),
    *("flow", "flowdirection", "obis", "register", "type"),
)
EXPORT = Terms("gen pv", "export feedin generat solar einspeis inject product received")
IMPORT = Terms("con", "import bezug delivered soutirage")
OTHER_QUANTITY = Terms("gas water kvarh kvar varh", "reactive blind")


def unit_of(text: str) -> Unit | None:
    """The one unit that a name mentions."""
    found = {UNITS[word] for word in words(text) if word in UNITS}
    return found.pop() if len(found) == 1 else None


def direction_of(channel: str) -> int:
    """1 for load taken from the grid, -1 for export, and 0 for what is not electric load."""
    suffix = re.search(r"(?:^|#)([a-z])\d$", channel.lower())  # As in NEM12: E1, B1, Q1.
    if OTHER_QUANTITY.name(channel) or (suffix and suffix[1] in "qk"):
        return 0
    exported = EXPORT.name(channel) or re.search(r"^[AP]-$|\b2\.(8|29)\.", channel)
    return -1 if exported or (suffix and suffix[1] == "b") else 1


def meter_in(header: str) -> str:
    """What is left of a column's name without its words for load: `PJME` of `PJME_MW`."""
    if all(word in LOAD_WORDS for word in words(header)) and header.isascii():
        return ""
    bare = re.sub(r"[ _]*[(\[]?(?<![a-z])[kmg]?wh?[)\]]?$", "", header, flags=re.IGNORECASE)
    return bare.strip()

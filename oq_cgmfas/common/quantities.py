"""What each parameter can physically be, wherever its value comes from."""

from typing import NamedTuple

from .arrays import Array
from .errors import InputError


class Quantity(NamedTuple):
    noun: str
    unit: str
    low: float
    high: float

    def impossible(self, values: Array) -> Array:
        """Which of the `values` lie outside the range. NaN does not."""
        return (values < self.low) | (values > self.high)

    def refusal(self, name: str, value: float, where: str = "") -> str:
        return f"{name} = {value:g}{where} is not {self}"

    def check(self, name: str, values: Array) -> None:
        if (wrong := self.impossible(values)).any():
            raise InputError(self.refusal(name, values[wrong][0]))

    def __str__(self) -> str:
        return f"a {self.noun} from {self.low:g} to {self.high:g} {self.unit}".strip()


_LONGITUDE = Quantity("longitude", "degrees", -180, 360)
_LATITUDE = Quantity("latitude", "degrees", -90, 90)
_DISTANCE = Quantity("distance", "km", 0, 20_100)
_FLAG = Quantity("flag", "", 0, 1)

#: The two ends of a path.
PLACES = {
    "hypo_lon": _LONGITUDE,
    "hypo_lat": _LATITUDE,
    "hypo_depth": Quantity("depth", "km", -10, 700),
    "lon": _LONGITUDE,
    "lat": _LATITUDE,
}
#: Of a rupture, a site and the two together, by the engine's names and in its units.
PARAMETERS = {
    "mag": Quantity("magnitude", "", -3, 10),
    "rrup": _DISTANCE,
    "rjb": _DISTANCE,
    "rx": _DISTANCE._replace(low=-20_100),
    "ry0": _DISTANCE,
    "repi": _DISTANCE,
    "rhypo": _DISTANCE,
    "ztor": Quantity("depth", "km", -5, 700),
    "strike": Quantity("strike", "degrees", -360, 360),
    "dip": Quantity("dip", "degrees", 1, 90),
    "rake": Quantity("rake", "degrees", -360, 360),
    "length": Quantity("length", "km", 0.001, 1800),
    "width": Quantity("width", "km", 0.001, 400),
    "vs30": Quantity("Vs30", "m/s", 20, 5000),
    "vs30measured": _FLAG,
    "z1pt0": Quantity("basin depth", "m", 0, 9000),
    "z2pt5": Quantity("basin depth", "km", 0, 20),
}
#: In the engine's contexts. Its point ruptures have no width, and its meshes can overhang.
IN_CONTEXTS = (PLACES | PARAMETERS) | {
    "clon": _LONGITUDE,
    "clat": _LATITUDE,
    "ztor": PLACES["hypo_depth"],
    "dip": Quantity("dip", "degrees", 0, 180),
    "width": Quantity("width", "km", 0, 1000),
}
